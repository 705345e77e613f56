"""The filter alone on the UTIAS MRCLAM data: real robots, barcodes, commanded velocities."""

from pathlib import Path

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.replay import FILTER_ALONE, as_track, in_time, replay
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Observations, Odometry
from salient_slam.estimation.landmarks.kinds.beacon import BEACON_ROW
from salient_slam.sim.truth import position_error_m

FIRST_LANDMARK = 6  # lower subjects are the robots
ODOMETRY_PERIOD_S = 0.1
# What a barcode reader would report with its readings: range comes from the apparent size.
RANGE_SIGMA_SHARE = 0.05
BEARING_SIGMA = 0.02


def read_odometry(folder: Path, robot: int) -> Track:
    """Commanded velocities, integrated."""
    stamps, speeds, turn_rates = np.loadtxt(folder / f"Robot{robot}_Odometry.dat.gz").T
    periods = np.diff(stamps, append=stamps[-1])
    headings = np.cumsum(turn_rates * periods)
    steps = speeds * periods * np.array([np.cos(headings), np.sin(headings)])
    dense = Track(stamps + periods, np.column_stack([*steps.cumsum(axis=1), headings]))
    regular = np.arange(stamps[0], stamps[-1], ODOMETRY_PERIOD_S)
    return Track(regular, dense.at(regular))


def read_sightings(folder: Path, robot: int) -> list[Observations]:
    subjects, barcodes = np.loadtxt(folder / "Barcodes.dat.gz").T
    table = np.loadtxt(folder / f"Robot{robot}_Measurement.dat.gz")
    stamps, codes, ranges, bearings = table[
        np.isin(table[:, 1], barcodes[subjects >= FIRST_LANDMARK])
    ].T
    rows = np.empty(len(stamps), BEACON_ROW)
    rows["code"], rows["range"], rows["bearing"] = codes, ranges, bearings
    rows["range_sigma"], rows["bearing_sigma"] = RANGE_SIGMA_SHARE * ranges, BEARING_SIGMA
    mount = Mount("camera", np.eye(4))
    return [Observations("beacon", t, mount, rows[stamps == t]) for t in np.unique(stamps)]


def run(folder: Path, robot: int) -> dict[str, float]:
    odometry = read_odometry(folder, robot)
    wheels = map(Odometry, odometry.stamps, odometry.poses)
    estimator, live = replay(in_time(wheels, read_sightings(folder, robot)), FILTER_ALONE)
    table = np.loadtxt(folder / f"Robot{robot}_Groundtruth.dat.gz")
    truth = Track(table[:, 0], table[:, 1:])
    return {
        "ate_m": position_error_m(estimator.trajectory(), truth),
        "online_ate_m": position_error_m(as_track(live), truth),
        "odometry_ate_m": position_error_m(odometry, truth),
        "landmarks": len(estimator.landmarks()),
    }


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for robot in (1, 2, 3):
        figures = run(bench.data / "mrclam_6", robot)
        final, live = (
            found.aim(f"mrclam_6, robot {robot}: {kind} error, m", figures[key], "<=", 0.2)
            for kind, key in (("final", "ate_m"), ("live", "online_ate_m"))
        )
        rows.append((robot, final, live, f"{figures['odometry_ate_m']:.2f}"))
    found.table("mrclam", ["Robot", "Final, m", "Live, m", "Wheels alone, m"], rows)
    return found
