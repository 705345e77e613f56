"""The entry point: picks a command, and turns what went wrong into a message and a status."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from salient_slam import __version__
from salient_slam.core.errors import NoAnswerError, SalientSlamError

COMMANDS = {
    "run": "turn a bag into a trajectory, a map and a report",
    "merge": "join saved maps that overlap into one",
    "export": "write the Nav2 map, voxels, rooms and report of a saved map",
    "calibrate": "learn the sensors' poses and time offsets from a bag, as a parameter file",
    "inspect": "show what one stage finds in image files",
    "where": "say where an object is in the live or a saved map, and how to get there",
    "save": "save the map of the running nodes",
    "load": "start the running nodes in a saved map",
    "label": "name the room or the spot where the robot is",
    "teach": "teach the running nodes an object",
    "go": "have Nav2 drive the robot to a label or an object",
    "doctor": "name what is wrong with a bag or a running robot, and how to mend it",
    "demo": "map a simulated building; needs no data and no ROS",
}
"""Each is a module of this package. Only the one asked for is imported, so help is instant."""

BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 128 + signal.SIGINT

_OFFLINE_PACKAGES = ("rosbags", "tqdm")
"""The nodes do without these, so a colcon build may lack them."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    # Being terminated should tidy up just as Ctrl-C does.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _use_one_blas_thread()
        arguments = _parser(argv).parse_args(argv)
        _use_one_opencv_thread()
        return int(arguments.handler(arguments) or 0)
    except NoAnswerError as error:
        return _fail(str(error), NO_ANSWER)
    except SalientSlamError as error:
        return _fail(str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in (*_OFFLINE_PACKAGES, "lz4"):  # That comes with rosbags.
            raise
        mend = f"{sys.executable} -m pip install {' '.join(_OFFLINE_PACKAGES)}"
        if "ROS_DISTRO" in os.environ:  # pip refuses to add to the Python of Ubuntu 24.04.
            mend += ", or after a colcon build with: ros2 run salient_slam install_extras"
        return _fail(f"this command needs the Python package {package}. Install it with: {mend}")
    except BrokenPipeError:  # whoever read the output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        print("salient-slam: interrupted; earlier results are untouched", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="salient-slam",
        description="SLAM for indoor wheeled robots that looks only at what stands out.",
        epilog="salient-slam COMMAND --help lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        if name in argv[:1]:
            importlib.import_module(f"salient_slam.cli.{name}").add_parser(subparsers)
        else:
            subparsers.add_parser(name, help=summary)
    return parser


def _use_one_blas_thread() -> None:
    """On matrices this small threads only spin, and they change the order of sums.

    This takes effect only before NumPy is first imported.
    """
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")


def _use_one_opencv_thread() -> None:
    import cv2

    cv2.setNumThreads(1)


def _fail(message: str, status: int = BAD_INPUT) -> int:
    print(f"salient-slam: error: {message}", file=sys.stderr)
    return status
