"""Installs GTSAM and rosbags, which rosdep does not have, for the Python that runs the nodes.

It replaces neither apt's NumPy, which ROS is built against, nor its pytest. This needs no ROS.
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
from typing import NamedTuple


class Extra(NamedTuple):
    pip_arguments: tuple[str, ...]
    check: str
    """Python code that fails unless the package works."""
    without_it: str


EXTRAS = {
    # GTSAM 4.3 asks for pytest 9, which breaks launch_testing. It imports only NumPy.
    "GTSAM": Extra(
        ("--no-deps", "--only-binary", ":all:", "gtsam>=4.2"),
        "import gtsam, numpy; gtsam.noiseModel.Diagonal.Sigmas(numpy.ones(3))",
        "The nodes run on the EKF alone, and close no wide loops. On Python 3.10, GTSAM needs "
        "NumPy 1 and has no wheel for ARM",
    ),
    "rosbags": Extra(
        ("rosbags>=0.11",),
        "import rosbags.rosbag2",
        "The nodes work, but salient-slam cannot read or write bags",
    ),
}


def pip_command(extra: Extra) -> list[str]:
    where = ["--user"] if sys.prefix == sys.base_prefix else []  # A venv refuses it.
    options = [*where, "--disable-pip-version-check", "--no-warn-script-location"]
    return [sys.executable, "-m", "pip", "install", *options, *extra.pip_arguments]


def _install(extra: Extra) -> bool:
    # This lifts PEP 668's guard. The flag of that name is an error to the pip of Ubuntu 22.04.
    environment = os.environ | {"PIP_BREAK_SYSTEM_PACKAGES": "1"}
    print(shlex.join(pip_command(extra)), flush=True)
    subprocess.run(pip_command(extra), env=environment, check=False)
    checked = subprocess.run([sys.executable, "-c", extra.check], capture_output=True, check=False)
    return checked.returncode == 0


def main() -> int:
    argparse.ArgumentParser(prog="install_extras", description=__doc__).parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # An install that was cut short is no success.
    works = {name: _install(extra) for name, extra in EXTRAS.items()}
    for name, extra in EXTRAS.items():
        print(f"{name} is ready" if works[name] else f"{name} does not work. {extra.without_it}")
    return 0 if all(works.values()) else 1
