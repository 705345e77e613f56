"""`salient-slam run`: a bag in; a trajectory, a map and a report out."""

import argparse
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from salient_slam.cli.bag_options import (
    RANGE_CAMERAS,
    add_bag_options,
    first_usable,
    parse_pose_from,
    sensors_to_read,
    stop_time,
)
from salient_slam.cli.common import progress_bar, verdict_and_notes
from salient_slam.core.errors import InputError
from salient_slam.core.parts import PartError
from salient_slam.core.result import Result
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.survey.choices import Choices, parse_choices
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.objects.object_folder import read_objects
from salient_slam.io.results.output import staged
from salient_slam.io.results.run_files import REPORT, earlier_results, write_results
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import SESSION, Session, load_session
from salient_slam.pipeline import Pipeline
from salient_slam.settings import Settings

DOUBTFUL_STATUS = 1


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        description="Turn a bag into a trajectory, a map and a report. "
        "Topics are found by type, calibration and TF.",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where the results go"
    )
    add_bag_options(parser)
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
        "--strict", action="store_true", help="exit with 1 if the result is doubtful"
    )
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
    choices: Choices | None = None,
) -> Result:
    """Process a bag and write the results. After any failure, `output` is as it was."""
    try:
        pipeline = Pipeline(settings, pose_from, session.parts if session else None, localize)
    except PartError as error:
        raise InputError(f"{session and session.path}: {error}") from None
    if pictures := settings.object_map.pictures:
        pipeline.teach(read_objects(Path(pictures).expanduser()))
    with open_bag(bag, settings.frames, choices) as source:
        sensors = sensors_to_read(source, settings, pose_from) | (set() if localize else {"laser"})
        if settings.voxels.enabled and not localize and sensors.isdisjoint(RANGE_CAMERAS):
            sensors |= first_usable(source, (source.range_camera, *RANGE_CAMERAS))
        if pipeline.taught and sensors.isdisjoint(cameras := (*RANGE_CAMERAS, "forward")):
            sensors |= first_usable(source, cameras)
        stop_s = stop_time(source, start_s, duration_s)
        superseded = set(earlier_results(output)) - {SESSION}
        with staged(output, superseded) as folder:
            with progress_bar("Mapping", start_s, stop_s) as advance:
                for record in source.records(sensors, start_s, stop_s, advance):
                    pipeline.process(record)
            result = pipeline.finish()
            warnings = [*source.warnings, *result.warnings]
            result = replace(result, notes=source.notes + result.notes, warnings=warnings)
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
    pose_from = parse_pose_from(arguments.pose_from)
    result = run_bag(
        arguments.bag,
        arguments.output,
        settings,
        pose_from,
        arguments.start,
        arguments.duration,
        None if arguments.map is None else load_session(arguments.map),
        arguments.localize,
        parse_choices(arguments.topics),
    )
    print(*verdict_and_notes(result), sep="\n")
    if len(result.trajectory):
        distance_m = result.trajectory.length_m()
        print(f"Distance driven: {distance_m:.1f} m. Landmarks: {len(result.landmarks)}.")
    if result.taught:
        found = {one.name for one in result.objects}
        print(f"Objects found: {len(found)} of the {len(result.taught)} taught.")
    print(f"Report: {arguments.output / REPORT}")
    return DOUBTFUL_STATUS if arguments.strict and result.doubts else 0


def _is_same_file(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)
