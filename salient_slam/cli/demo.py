"""`salient-slam demo`: simulates a drive, records it as a bag, maps that bag and judges the map."""

import argparse
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from salient_slam.cli.common import add_settings_options, progress_bar, verdict_and_notes
from salient_slam.cli.run import run_bag
from salient_slam.core import calibration
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.records import SensorRecord
from salient_slam.io.bag.writer import write_bag
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.results.output import OutputError, staged
from salient_slam.io.results.run_files import REPORT, tum_text
from salient_slam.settings import Settings
from salient_slam.sim import truth
from salient_slam.sim.simulation import START_STAMP, Simulation, arrival

BAG, TRUTH, WORLD = "bag", "truth", "world.json"
SHOWN_ERRORS = {
    calibration.ROLL: ("roll, deg", math.degrees(1)),
    calibration.PITCH: ("pitch, deg", math.degrees(1)),
    calibration.YAW: ("yaw, deg", math.degrees(1)),
    calibration.X: ("x, cm", 100),
    calibration.Y: ("y, cm", 100),
    calibration.TIME_OFFSET: ("stamps late, ms", 1000),
    calibration.FOCAL: ("focal length, %", 100),
    calibration.DISPARITY: ("disparity, px", 1),
}
"""The label of each, and its factor from SI units."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        description="Drive an imperfect simulated robot through a building, map it from its sensor "
        "data alone, and compare the result with the truth. Needs no data and no ROS.",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("demo_output"),
        metavar="DIR",
        help="where the bag, the truth and the results go (default: %(default)s)",
    )
    add_settings_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> int:
    settings = with_demo_robot(load_settings(arguments.params, arguments.overrides))
    output = arguments.output
    _refuse_to_overwrite_a_recording(output)
    simulation = Simulation(settings.simulator)
    with staged(output) as folder:
        print(
            f"Simulating {len(simulation.world.rooms)} room(s): "
            f"{simulation.truth.length_m():.0f} m in {simulation.duration_s:.0f} s.",
            flush=True,
        )
        record_drive(simulation, settings, folder)

    result = run_bag(output / BAG, output, settings)
    print(*verdict_and_notes(result), sep="\n")
    print(*calibration_table(result.sensors, simulation.rig), sep="\n")
    print(f"Kept {len(result.landmarks)} landmarks. Position error against the truth (RMS):")
    for name, track in (
        ("wheel odometry", simulation.odometry),
        ("SLAM, live", result.online),
        ("SLAM, final", result.trajectory),
    ):
        print(f"  {name:<15} {truth.position_error_m(track, simulation.truth):.3f} m")
    print(f"Report: {output / REPORT}")
    return 0


def with_demo_robot(settings: Settings) -> Settings:
    """The demo's robot has the ordinary faults, unless the settings name others or none."""
    faults = settings.simulator.faults or "ordinary"
    return replace(settings, simulator=replace(settings.simulator, faults=faults))


def calibration_table(
    learnt: Iterable[SensorCalibration], rig: Mapping[str, SensorCalibration]
) -> Iterator[str]:
    """Lines of text with a column for each sensor."""

    def cell(sensor: SensorCalibration, index: int, factor: float) -> str:
        if not sensor.prior_sigmas[index]:
            return ""
        ours, true = (factor * one.errors[index] for one in (sensor, rig[sensor.frame]))
        mark = "?" if calibration.PARAMETERS[index] in sensor.unrevealed else " "
        return f"{ours:7.2f}{mark}{f'({true:.2f})':>8}"

    sensors = sorted(learnt, key=lambda sensor: list(rig).index(sensor.frame))
    rows = [("", [sensor.sensor for sensor in sensors])] + [
        (label, [cell(sensor, index, factor) for sensor in sensors])
        for index, (label, factor) in SHOWN_ERRORS.items()
    ]
    yield "How each sensor differs from its description, as learnt (and in truth):"
    for label, cells in rows:
        yield f"  {label:<15}{''.join(f'{text:^16}' for text in cells)}".rstrip()
    if any(sensor.unrevealed for sensor in sensors):
        yield "  ? marks what the drive did not reveal."


def record_drive(simulation: Simulation, settings: Settings, folder: Path) -> None:
    """Write its bag and its truth."""
    write_bag(folder / BAG, _with_progress(simulation), settings.frames, arrival)
    _write_truth(folder / TRUTH, simulation, settings)


def _refuse_to_overwrite_a_recording(output: Path) -> None:
    """A demo's own bag can be made again; anyone else's cannot."""
    try:
        ours = "simulator" in json.loads((output / TRUTH / WORLD).read_bytes())
    except (OSError, ValueError, TypeError):
        ours = False
    for path in (output / BAG, output / TRUTH):
        if os.path.lexists(path) and not ours:
            raise OutputError(
                f"{path} exists and was not made by the demo. Choose another folder with -o"
            )


def _with_progress(simulation: Simulation) -> Iterator[SensorRecord]:
    with progress_bar("Recording", 0, simulation.duration_s) as advance:
        for record in simulation.records():
            advance(arrival(record) - START_STAMP)
            yield record


def _write_truth(folder: Path, simulation: Simulation, settings: Settings) -> None:
    world = {"simulator": asdict(settings.simulator), **truth.describe(simulation.world)}
    folder.mkdir()
    for name, text in (
        ("trajectory.tum", tum_text(simulation.truth)),
        ("odometry.tum", tum_text(simulation.odometry)),
        ("rig.json", json.dumps(truth.describe_rig(simulation.rig), indent=1) + "\n"),
        (WORLD, json.dumps(world) + "\n"),
    ):
        (folder / name).write_bytes(text.encode())
