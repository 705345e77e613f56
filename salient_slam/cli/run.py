"""`salient-slam run`: a bag in; a trajectory, a map and a report out."""

import argparse
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from salient_slam.cli.common import add_settings_options, progress_bar
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.parts import PartError
from salient_slam.core.result import Result
from salient_slam.io.bag.reader import SENSORS, Bag, open_bag
from salient_slam.io.config.settings_file import ROBOTS, load_settings
from salient_slam.io.objects.object_folder import read_objects
from salient_slam.io.results.output import staged
from salient_slam.io.results.run_files import REPORT, earlier_results, write_results
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import SESSION, Session, load_session
from salient_slam.pipeline import POSE_SENSORS, Pipeline
from salient_slam.settings import Settings

WHEELS_ONLY = "odometry"
"""As a value of --pose-from. The wheels are always used, so it selects nothing else."""
RANGE_CAMERAS = ("stereo", "depth")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        description="Turn a bag into a trajectory, a map and a report. "
        "Topics are found by type, calibration and TF.",
    )
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="a ROS 2 bag (folder or file) or a ROS 1 .bag file"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where the results go"
    )
    parser.add_argument(
        "--robot",
        default="",
        metavar="NAME",
        help=f"take mounts, size and noise from the profile of {' or '.join(ROBOTS)}",
    )
    add_settings_options(parser)
    parser.add_argument(
        "--pose-from",
        metavar="SENSORS",
        help=f"which of {', '.join(POSE_SENSORS)} correct the pose, separated by commas, or "
        f"'{WHEELS_ONLY}' for none (default: all in the bag); grid and voxels are drawn anyway",
    )
    parser.add_argument(
        "--objects",
        metavar="DIR",
        help="find these objects: NAME.jpg, or a folder NAME/ of views, for each",
    )
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help=f"continue the map in this {SESSION}"
    )
    parser.add_argument(
        "--localize", action="store_true", help="only find the robot in that map; never change it"
    )
    parser.add_argument(
        "--start", type=float, default=0.0, metavar="S", help="skip this many seconds of the bag"
    )
    parser.add_argument("--duration", type=float, metavar="S", help="read only this many seconds")
    parser.set_defaults(handler=_handle)


def run_bag(
    bag: Path,
    output: Path,
    settings: Settings,
    pose_from: Collection[str] | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    session: Session | None = None,
    localize: bool = False,
) -> Result:
    """Process a bag and write the results. After any failure, `output` is as it was."""
    try:
        pipeline = Pipeline(settings, pose_from, session.parts if session else None, localize)
    except PartError as error:
        raise InputError(f"{session and session.path}: {error}") from None
    if pictures := settings.object_map.pictures:
        pipeline.teach(read_objects(Path(pictures).expanduser()))
    with open_bag(bag, settings.frames) as source:
        sensors = _sensors_to_read(source, pose_from) | (set() if localize else {"laser"})
        sensors |= _first_usable(source, ["imu"])
        if settings.voxels.enabled and not localize and sensors.isdisjoint(RANGE_CAMERAS):
            sensors |= _first_usable(source, RANGE_CAMERAS)
        if pipeline.taught and sensors.isdisjoint(cameras := (*RANGE_CAMERAS, "forward")):
            sensors |= _first_usable(source, cameras)
        stop_s = _stop_time(source, start_s, duration_s)
        superseded = set(earlier_results(output)) - {SESSION}
        with staged(output, superseded) as folder:
            with progress_bar("Mapping", start_s, stop_s) as advance:
                for record in source.records(sensors, start_s, stop_s, advance):
                    pipeline.process(record)
            result = pipeline.finish()
            result = replace(result, notes=source.notes + result.notes)
            if result.parts is not None:
                (folder / SESSION).write_bytes(pack(result.parts))
            elif session and not _is_same_file(session.path, output / SESSION):
                (folder / SESSION).write_bytes(session.packed)
            write_results(result, settings, str(bag), folder)
    return result


def _handle(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.params, arguments.overrides, arguments.robot)
    if arguments.objects is not None:
        pictures = str(Path(arguments.objects))
        settings = replace(settings, object_map=replace(settings.object_map, pictures=pictures))
    pose_from = None if arguments.pose_from is None else _parse_pose_from(arguments.pose_from)
    result = run_bag(
        arguments.bag,
        arguments.output,
        settings,
        pose_from,
        arguments.start,
        arguments.duration,
        None if arguments.map is None else load_session(arguments.map),
        arguments.localize,
    )
    for note in result.notes:
        print(note)
    if len(result.trajectory):
        distance_m = result.trajectory.length_m()
        print(f"Distance driven: {distance_m:.1f} m. Landmarks: {len(result.landmarks)}.")
    if result.taught:
        found = {one.name for one in result.objects}
        print(f"Objects found: {len(found)} of the {len(result.taught)} taught.")
    print(f"Report: {arguments.output / REPORT}")
    return 0


def _is_same_file(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)


def _parse_pose_from(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    choices = (*POSE_SENSORS, WHEELS_ONLY)
    if unknown := [name for name in names if name not in choices]:
        raise SettingsError(f"--pose-from takes {', '.join(choices)}, not '{unknown[0]}'")
    return [name for name in names if name != WHEELS_ONLY]


def _sensors_to_read(bag: Bag, pose_from: Collection[str] | None) -> set[str]:
    """Refuses to go on without a sensor that the pose would depend on."""
    ranger = _range_camera(bag)
    if pose_from is None:
        # A robot may carry cameras and lasers for other purposes; the notes name the fault.
        spare: list[str] = [
            s for s in ("forward", "laser") if s in bag.sources and bag.sources[s].fault
        ]
        spare += [sensor for sensor in RANGE_CAMERAS if sensor != ranger]
        named = [sensor for sensor in POSE_SENSORS if sensor not in spare]
    else:
        stand_ins = {"stereo": ranger}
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
    return set(present)


def _range_camera(bag: Bag) -> str:
    """The stereo pair, unless a depth camera has to stand in for it."""
    present = [sensor for sensor in RANGE_CAMERAS if sensor in bag.sources]
    return min(present, key=lambda sensor: bool(bag.sources[sensor].fault), default="stereo")


def _first_usable(bag: Bag, sensors: Sequence[str]) -> set[str]:
    """The first of these that works. With none, the run goes on and its notes say so."""
    for sensor in sensors:
        if sensor in bag.sources and not bag.sources[sensor].fault:
            return {sensor}
    return set()


def _stop_time(bag: Bag, start_s: float, duration_s: float | None) -> float:
    if not 0 <= start_s < bag.duration_s:
        raise InputError(
            f"--start must lie within the bag, from 0 to {bag.duration_s:.1f} s, not {start_s:g}"
        )
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"--duration must be more than 0 s, not {duration_s:g}")
    return min(start_s + (duration_s or math.inf), bag.duration_s)
