"""The options of the commands that process a bag, and the sensors that they select."""

import argparse
import math
from collections.abc import Collection, Sequence
from pathlib import Path

from salient_slam.cli.common import add_settings_options, add_topic_option
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.bag.reader import Bag
from salient_slam.io.bag.survey.sources import SENSORS
from salient_slam.io.config.settings_file import ROBOTS
from salient_slam.pipeline import POSE_SENSORS
from salient_slam.settings import Settings

WHEELS_ONLY = "odometry"
"""As a value of --pose-from. The wheels are always used, so it selects nothing else."""
RANGE_CAMERAS = ("stereo", "depth")


def add_bag_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="a ROS 2 bag (folder or file) or a ROS 1 .bag file"
    )
    parser.add_argument(
        "--robot",
        default="",
        metavar="NAME",
        help=f"take mounts, size and noise from the profile of {' or '.join(ROBOTS)}",
    )
    add_settings_options(parser)
    add_topic_option(parser)
    parser.add_argument(
        "--pose-from",
        metavar="SENSORS",
        help=f"which of {', '.join(POSE_SENSORS)} correct the pose, separated by commas, or "
        f"'{WHEELS_ONLY}' for none (default: all in the bag); maps use the others too",
    )
    parser.add_argument(
        "--start", type=float, default=0.0, metavar="S", help="skip this many seconds of the bag"
    )
    parser.add_argument("--duration", type=float, metavar="S", help="read only this many seconds")


def parse_pose_from(text: str | None) -> list[str] | None:
    if text is None:
        return None
    names = [name.strip().lower() for name in text.split(",")]
    choices = (*POSE_SENSORS, WHEELS_ONLY)
    if unknown := [name for name in names if name not in choices]:
        raise SettingsError(f"--pose-from takes {', '.join(choices)}, not '{unknown[0]}'")
    return [name for name in names if name != WHEELS_ONLY]


def sensors_to_read(bag: Bag, settings: Settings, pose_from: Collection[str] | None) -> set[str]:
    """Refuses to go on without a sensor that the pose would depend on."""
    ranger = bag.range_camera
    if pose_from is None:
        spare = [sensor for sensor in bag.sources if _is_set_aside(bag, sensor)]
        spare += [sensor for sensor in RANGE_CAMERAS if sensor != ranger]
        named = [sensor for sensor in POSE_SENSORS if sensor not in spare]
    else:
        stand_ins = {} if first_usable(bag, ["stereo"]) else {"stereo": ranger}
        if ranger in bag.sources and "forward" not in bag.sources:
            stand_ins["forward"] = ranger  # The pipeline takes the left image from its frames.
        named = list(dict.fromkeys(stand_ins.get(sensor, sensor) for sensor in pose_from))
    if pose_from and (absent := [sensor for sensor in named if sensor not in bag.sources]):
        raise InputError(
            f"--pose-from names {absent[0]}, but {bag.path} has no {SENSORS[absent[0]]}. "
            f"Its topics are {', '.join(bag.topics)}"
        )
    present = [sensor for sensor in ("odometry", *named) if sensor in bag.sources]
    for sensor in present:
        if fault := bag.sources[sensor].fault:
            has_wheels = sensor != "odometry" and "odometry" in present
            rest = ",".join(other for other in present[1:] if other != sensor) or WHEELS_ONLY
            way_round = f". To run without it, give --pose-from {rest}" if has_wheels else ""
            label = bag.sources[sensor].label
            raise InputError(f"cannot use the {SENSORS[sensor]} on {label}: {fault}{way_round}")
    movers = {"odometry", "laser"}
    if not pose_from or set(pose_from) & set(RANGE_CAMERAS):
        movers.update(RANGE_CAMERAS)
    if not movers.intersection(present):
        left_out = [SENSORS[sensor] for sensor in (ranger, "laser") if sensor in bag.sources]
        others = f"no use is made of its {left_out[0]}" if left_out else "no stereo camera or laser"
        raise InputError(
            f"nothing in {bag.path} gives the robot's motion: it has no odometry "
            f"(nav_msgs/Odometry, or odom -> base in /tf), and {others}. "
            f"Its topics are {', '.join(bag.topics)}"
        )
    return set(present) | (first_usable(bag, ["imu"]) if settings.imu.enabled else set())


def _is_set_aside(bag: Bag, sensor: str) -> bool:
    """Whether the run goes on despite this sensor's fault, which a warning then names."""
    source = bag.sources[sensor]
    if not source.fault or not bag.chosen_topics.isdisjoint(source.roles):
        return False
    others = [bag.sources[name] for name in POSE_SENSORS if name in bag.sources]
    has_other = any(not one.fault and {*one.readings}.isdisjoint(source.roles) for one in others)
    # A robot may carry cameras and lasers for other purposes.
    return sensor in ("forward", "laser") or (source.is_dispensable and has_other)


def unnoted_warnings(bag: Bag) -> list[str]:
    """As lines to print after the bag's notes, which tell of the others."""
    told = " ".join(bag.notes)
    return [f"Warning on {text}" for text in bag.warnings if text.partition(": ")[2] not in told]


def first_usable(bag: Bag, sensors: Sequence[str]) -> set[str]:
    """The first of these that works. With none, the run goes on and its notes say so."""
    for sensor in sensors:
        if sensor in bag.sources and not bag.sources[sensor].fault:
            return {sensor}
    return set()


def stop_time(bag: Bag, start_s: float, duration_s: float | None) -> float:
    if not 0 <= start_s < bag.duration_s:
        raise InputError(
            f"--start must lie within the bag, from 0 to {bag.duration_s:.1f} s, not {start_s:g}"
        )
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"--duration must be more than 0 s, not {duration_s:g}")
    return min(start_s + (duration_s or math.inf), bag.duration_s)
