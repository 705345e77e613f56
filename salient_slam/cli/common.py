"""What several commands share."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from salient_slam.core.result import Result

_BAR = "{desc} {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s [{elapsed}<{remaining}]"


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    """Add `params` and `overrides`, the two arguments of `load_settings`."""
    parser.add_argument("--params", type=Path, metavar="YAML", help="a ROS 2 parameter file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="NAME=VALUE",
        help="change one setting, such as grid.resolution_m=0.1; may be repeated",
    )


def add_topic_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        dest="topics",
        metavar="ROLE=NAME",
        help="take this topic of the bag for odometry, scan, imu, left, right, depth, colour, "
        "ceiling or forward, or for a camera's CameraInfo, as in left_info; may be repeated",
    )


def verdict_and_notes(result: Result) -> list[str]:
    return [
        f"Quality: {result.quality}.",
        *(f"  {doubt}" for doubt in result.doubts),
        *(f"Warning: {warning}" for warning in result.warnings),
        *result.other_notes,
    ]


@contextmanager
def progress_bar(label: str, start_s: float, stop_s: float) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the time reached."""
    from tqdm import tqdm  # Commands without a bar also run where it is missing.

    total_s = stop_s - start_s
    # A log file gets a line now and then rather than ten a second.
    interval_s = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(
        desc=label, total=total_s, bar_format=_BAR, mininterval=interval_s, delay=interval_s
    ) as bar:
        yield lambda time_s: bar.update(min(time_s - start_s, total_s) - bar.n)
        bar.update(total_s - bar.n)
