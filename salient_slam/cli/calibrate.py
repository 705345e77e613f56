"""`salient-slam calibrate`: a bag of an ordinary drive in; a parameter file out."""

import argparse
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from salient_slam.cli.bag_options import (
    add_bag_options,
    parse_pose_from,
    sensors_to_read,
    stop_time,
    unnoted_warnings,
)
from salient_slam.cli.common import progress_bar
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import (
    QUANTITIES,
    estimated,
    notes_on_unrevealed,
    sensor_name,
)
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.bag.reader import Bag, open_bag
from salient_slam.io.bag.survey.choices import parse_choices
from salient_slam.io.config.calibration_text import calibration_yaml
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.config.settings_values import checked, flatten
from salient_slam.io.results.output import OutputError, staged
from salient_slam.pipeline.calibrator import Calibrator, RobotCalibration
from salient_slam.settings import Settings

_HOW_TO_DRIVE = "Drive a few metres straight, and turn on the spot both ways"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "calibrate",
        description="Learn each sensor's pose and time offset, the cameras' lens errors and the "
        f"wheels' scales from a bag. It needs no target. {_HOW_TO_DRIVE}.",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="YAML", help="the file to write"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    add_bag_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.params, arguments.overrides, arguments.robot)
    output = Path(os.path.realpath(arguments.output))
    _check_output(output, arguments.force)
    choices = parse_choices(arguments.topics)
    with open_bag(arguments.bag, settings.frames, choices) as bag, staged(output.parent) as folder:
        found = _calibrate(bag, settings, arguments)
        settings = _updated(settings, found)
        open_questions = notes_on_unrevealed(found.sensors)
        remarks = [f"Learnt from {found.distance_m:.0f} m of driving.", *open_questions]
        text = calibration_yaml(settings, found.sensors, bag.tree, bag.base_frame, remarks)
        (folder / output.name).write_text(text, encoding="utf-8", newline="\n")
        _check_output(output, arguments.force)  # The drive took a while.
    print(*bag.notes, *unnoted_warnings(bag), *found.notes, sep="\n")
    print("What must be added to the robot's description, with one sigma:")
    print(*map(_errors_text, found.sensors), sep="\n")
    print("  wheels and gyro")
    for name, value in found.wheels.items():
        print(f"    {name:<24}{round(value, 4) + 0.0:+.4f}")
    print(*open_questions, f"Calibration: {arguments.output}", sep="\n")
    return 0


def _check_output(path: Path, force: bool) -> None:
    if path.exists() and not path.is_file():
        raise OutputError(f"{path} is no ordinary file. Give -o a file name, such as robot.yaml")
    if path.exists() and not force:
        raise OutputError(f"{path} exists. Choose another name, or replace it with --force")


def _calibrate(bag: Bag, settings: Settings, arguments: argparse.Namespace) -> RobotCalibration:
    pose_from = parse_pose_from(arguments.pose_from)
    sensors = sensors_to_read(bag, settings, pose_from)
    if "odometry" not in sensors:
        raise InputError(
            f"{bag.path} has no wheel odometry, which defines the base frame and the clock that "
            "the sensors are calibrated against. Record nav_msgs/Odometry, or /tf with odom -> base"
        )
    if sensors == {"odometry"}:
        raise InputError(
            f"there is no camera, laser or IMU to calibrate in {bag.path}. {' '.join(bag.notes)}"
        )
    stop_s = stop_time(bag, arguments.start, arguments.duration)
    calibrator = Calibrator(settings, pose_from)
    with progress_bar("Calibrating", arguments.start, stop_s) as advance:
        for record in bag.records(sensors, arguments.start, stop_s, advance):
            calibrator.process(record)
    found = calibrator.finish()
    if not any(np.count_nonzero(one.prior_sigmas) > len(one.unrevealed) for one in found.sensors):
        raise InputError(
            f"the drive of {found.distance_m:.1f} m revealed nothing about any sensor, so no file "
            f"is written. {_HOW_TO_DRIVE}, where the sensors have something to see"
        )
    return found


def _updated(settings: Settings, found: RobotCalibration) -> Settings:
    calibration = settings.calibration.updated(found.sensors, found.wheels)
    try:
        for name, entry in flatten(calibration, "calibration.").items():
            checked(name, entry.value)
    except SettingsError as error:
        raise InputError(
            f"the result is not plausible, so no file is written: {error}. "
            "Check the bag with salient-slam doctor"
        ) from None
    return replace(settings, calibration=calibration)


def _errors_text(sensor: SensorCalibration) -> str:
    lines = [f"  {sensor_name(sensor)}"]
    for name, (error, sigma) in estimated(sensor).items():
        quantity = QUANTITIES[name]
        figures = f"{quantity.with_sigma(error, sigma, '+-')} {quantity.unit}"
        doubt = ", not revealed" if name in sensor.unrevealed else ""
        lines.append(f"    {quantity.name:<18}{figures}{doubt}")
    return "\n".join(lines)
