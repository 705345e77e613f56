"""An imperfect robot on the data set's office floors: the worst over the seeds."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from multiprocessing.pool import ThreadPool

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import PROCESSES, recordings
from benchmarks.sensor_subsets import IMU, Job, Score, scores

ALL = "All sensors"
ROWS = {
    ALL: ("all", ("stereo", "ceiling", "laser"), 0.05, 0.12),
    "Stereo alone": ("all", ("stereo",), 0.15, 0.4),
    "Laser alone": ("all", ("laser",), 0.08, 0.15),
    "Ceiling alone": ("all", ("ceiling",), 0.3, 0.35),
    "Depth alone, skid-steer base": ("skid", ("stereo",), 0.15, 0.4),
    "Laser alone, mecanum base": ("mec", ("laser",), 0.08, 0.15),
}
"""The kind of recording, the sensors, and the final and live targets with the IMU, in metres.

The first row of each kind has all of that recording's sensors.
"""
BROKEN = {
    "all": [(("stereo", IMU), "calibration"), (("stereo",), "both"), (("laser",), "both")],
    "skid": [(("stereo", IMU), "both"), (("stereo",), "closures")],
}
"""By the kind of recording: the runs that are broken on purpose, for `verdicts`."""
NEES_RANGE = (1, 8)
MAX_FINAL_OVER_LIVE = 1.1
BACK_END_COLUMNS = ("Final over live", "Closures: standing, switched off", "False")
COLUMNS = ("Final, m", "Live, m", "Mean NEES", *BACK_END_COLUMNS)
MAP_TARGETS = {
    "grid_precision": ("Grid precision", ">=", 0.95, ".3f"),
    "rooms": ("Rooms", "==", 5, ".0f"),
    "doors": ("Doors", "==", 4, ".0f"),
    "objects_found": ("Objects found", "==", 3, ".0f"),
    "mount_error_deg": ("Worst mount, degrees", "<=", 0.5, ".2f"),
    "clock_error_ms": ("Worst clock, ms", "<=", 10, ".1f"),
}


def measure(bench: Bench) -> Findings:
    found, by_row = Findings(), _scores_by_row(bench)
    for block, has_imu in (("office", True), ("office_without_imu", False)):
        rows = [(label, *_cells(found, label, has_imu, by_row[label, has_imu])) for label in ROWS]
        found.table(block, ["With the IMU" if has_imu else "Without the IMU", *COLUMNS], rows)

    maps = by_row[ALL, True]
    rows = [("Wheels alone, m", *(f"{one['odometry_ate_m']:.2f}" for one in maps), "")]
    for key, label in (("ate_m", "Final, m"), ("online_ate_m", "Live, m")):
        rows.append((label, *(f"{one[key]:.3f}" for one in maps), f"{worst(maps, key):.3f}"))
    for key, (label, relation, limit, form) in MAP_TARGETS.items():
        values = np.array([one.get(key, np.nan) for one in maps])
        badness = {"<=": values, ">=": -values, "==": abs(values - limit)}[relation]
        text = found.aim(f"Office: {label}", values[badness.argmax()], relation, limit, form)
        rows.append((label, *(format(value, form) for value in values), text))
    header = ["All sensors, the IMU and `--objects`", *(f"Seed {one}" for one in bench.seeds)]
    found.table("office_maps", [*header, "Worst"], rows)

    for key, label in (("office_all", ALL), ("office_stereo", "Stereo alone")):
        for suffix, has_imu in (("", True), ("_without_imu", False)):
            final, live = (worst(by_row[label, has_imu], one) for one in ("ate_m", "online_ate_m"))
            found.headlines[key + suffix] = f"{final:.3f} / {live:.3f} m"
    return found


def worst(seeds: Sequence[Score], key: str) -> float:
    return float(np.max([one[key] for one in seeds]))


def final_over_live(found: Findings, what: str, seeds: Sequence[Score]) -> str:
    ratio = np.max([one["ate_m"] / one["online_ate_m"] for one in seeds])
    return found.aim(f"{what}: final over live error", ratio, "<=", MAX_FINAL_OVER_LIVE, ".2f")


def back_end_cells(found: Findings, what: str, seeds: Sequence[Score]) -> list[str]:
    """What holds for every run with exact truth, in the order of `BACK_END_COLUMNS`."""
    accepted, switched_off, false = (
        sum(one[key] for one in seeds) for key in ("accepted", "switched_off", "false")
    )
    return [
        final_over_live(found, what, seeds),
        f"{accepted}, {switched_off}",
        found.aim(f"{what}: false closures", false, "==", 0, "d"),
    ]


def _scores_by_row(bench: Bench) -> dict[tuple[str, bool], list[Score]]:
    """By a row's label and whether it has the IMU, a score for each seed."""
    keys, subsets = defaultdict(list), defaultdict(list)
    for label, (kind, sensors, *_) in ROWS.items():
        keys[kind] += [(label, True), (label, False)]
        subsets[kind] += [(*sensors, IMU), sensors]
    jobs = [
        (kind, Job(folder, subsets[kind][1:], kind == "all", BROKEN.get(kind, ())))
        for kind in keys
        for folder in recordings(bench, kind)
    ]
    with ThreadPool(PROCESSES) as pool:
        results = pool.map(partial(scores, bench), [job for _, job in jobs], 1)
    by_row = defaultdict(list)
    for (kind, _), result in zip(jobs, results, strict=True):
        for key, score in zip(keys[kind], result, strict=True):
            by_row[key].append(score)
    return by_row


def _cells(found: Findings, label: str, has_imu: bool, seeds: Sequence[Score]) -> list[str]:
    what = f"Office, {label}" + ", without the IMU" * (not has_imu)
    nees = [one["nees"] for one in seeds]
    figures = (
        ("final error, m", worst(seeds, "ate_m"), "<=", ROWS[label][2], ".3f"),
        ("live error, m", worst(seeds, "online_ate_m"), "<=", ROWS[label][3], ".3f"),
        ("lowest mean NEES", np.min(nees), ">=", NEES_RANGE[0], ".1f"),
        ("highest mean NEES", np.max(nees), "<=", NEES_RANGE[1], ".1f"),
    )
    final, live, low, high = (
        found.aim(f"{what}: {name}", value, relation, limit, form)
        if has_imu
        else format(value, form)
        for name, value, relation, limit, form in figures
    )
    return [final, live, f"{low} to {high}", *back_end_cells(found, what, seeds)]
