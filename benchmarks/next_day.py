"""Localise on day 1 in the map of day 0, in another building's map, and through kidnaps.

The front ends run once for each recording, with no saved map. The estimator is then replayed.
"""

import pickle
from collections.abc import Collection, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import kidnap
from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import PROCESSES, recordings
from benchmarks.replay import as_track
from benchmarks.runs import true_track
from benchmarks.sensor_subsets import IMU, WHEELS, RecordingEstimator, recording_estimators
from salient_slam import Pipeline, Settings, load_settings, open_bag
from salient_slam.cli.demo import BAG
from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import SensorRecord
from salient_slam.io.session.store import move_into_the_past

EVERY = ("stereo", "ceiling", "laser")
SUBSETS = {
    "All": (EVERY, 10, 0.08),
    "Laser": (("laser",), 10, 0.08),
    "Stereo": (("stereo",), 30, 0.3),
    "Ceiling": (("ceiling",), 30, 0.3),
}
"""With the targets for the wait, in s, and for the error, in m."""
WRONG_M = 1.0
LEAD_S, FOLLOWED_S = 8.0, 20.0
"""Of a trial, before and after its kidnap."""
HEADER = (
    *("Sensors", "Localised after, s", "RMS error, m", "Largest error, m"),
    *("Poses claimed in another building", "Wrong pose after each kidnap, s"),
)


def measure(bench: Bench) -> Findings:
    first_days, next_days = recordings(bench, "all"), recordings(bench, "day")
    others = [*next_days[1:], next_days[0]]
    with ProcessPoolExecutor(PROCESSES) as pool:
        list(pool.map(partial(_front_end_output, bench), [*first_days, *next_days]))
        by_seed = np.array([*pool.map(partial(_in_one_map, bench), first_days, next_days, others)])
    kidnaps = _after_kidnaps(bench, first_days[0], next_days[0])

    found, rows = Findings(), []
    for (name, (_, most_s, most_m)), worst, wrong_s in zip(
        SUBSETS.items(), by_seed.max(axis=0), kidnaps, strict=True
    ):
        what, (waited_s, rms_m, largest_m, claimed) = f"Next day, {name.lower()}", worst
        figures = (
            found.aim(f"{what}: s until localised", waited_s, "<=", most_s, ".1f"),
            found.aim(f"{what}: error, m", rms_m, "<=", most_m),
            found.aim(f"{what}: largest error, m", largest_m, "<=", WRONG_M, ".2f"),
            found.aim(f"{what}: poses claimed in another building", claimed, "==", 0, ".0f"),
        )
        found.aim(f"{what}: s of wrong pose after a kidnap", max(wrong_s), "<=", 0.5, ".1f")
        rows.append((name, *figures, ", ".join(f"{one:.2f}" for one in wrong_s)))
    found.table("next_day", HEADER, rows)
    return found


def _in_one_map(bench: Bench, mapped: Path, next_day: Path, other: Path) -> list[list[float]]:
    (saved, truth_from_map), truth, rows = _map_of(bench, mapped), true_track(next_day), []
    for sensors, _, _ in SUBSETS.values():
        live = _localise(_front_end_output(bench, next_day), sensors, saved)
        errors_m = _errors_m(live, truth_from_map, truth) if len(live) else np.full(1, np.inf)
        waited_s = live.stamps.min(initial=np.inf) - truth.stamps[0]
        claimed = len(_localise(_front_end_output(bench, other), sensors, saved))
        rows.append([waited_s, np.sqrt(np.mean(errors_m**2)), errors_m.max(), claimed])
        print(mapped.name, sensors, np.round(rows[-1], 3))
    return rows


def _after_kidnaps(bench: Bench, mapped: Path, next_day: Path) -> list[list[float]]:
    """For each subset and kidnap: the time to the last wrong pose. Each trial begins with a pose
    given as in RViz, so that it does not depend on the one before."""
    (saved, truth_from_map), truth = _map_of(bench, mapped), true_track(next_day)
    spliced, truth = (
        kidnap.spliced_records(next_day / BAG, truth.stamps[0]),
        kidnap.spliced_truth(truth),
    )
    made_with, inputs = _front_end_output(bench, Path(f"kidnapped_{next_day.name}"), spliced)

    def wrong_s(sensors: Collection[str], cut: float) -> float:
        given = se2.between(truth_from_map, truth.at(cut - LEAD_S))
        trial = [one for one in inputs if -LEAD_S < one[2].stamp - cut < FOLLOWED_S]
        live = as_track(_replayed((made_with, trial), sensors, saved, given).live)
        wrong = live.stamps[_errors_m(live, truth_from_map, truth) > WRONG_M]
        return float(wrong.max(initial=cut) - cut)

    cuts = (truth.stamps[0] + np.array(kidnap.cuts_s()[1:-1])).tolist()
    return [[wrong_s(sensors, cut) for cut in cuts] for sensors, _, _ in SUBSETS.values()]


def _front_end_output(
    bench: Bench, folder: Path, records: Iterable[SensorRecord] | None = None
) -> Any:
    """Of a recording, or of other records that are kept under its name."""
    file = bench.work / "front_ends" / f"{folder.name}.pickle"
    if not file.exists():
        with recording_estimators() as made:
            pipeline = Pipeline(load_settings(None, ["voxels.enabled=false"]))
            for record in records or _records(folder):
                pipeline.process(record)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(made[-1].recording))
    return pickle.loads(file.read_bytes())


def _records(folder: Path) -> Iterable[SensorRecord]:
    with open_bag(folder / BAG, Settings().frames) as source:
        yield from source.records()


def _map_of(bench: Bench, folder: Path) -> tuple[Part, Pose]:
    estimator = _replayed(_front_end_output(bench, folder), EVERY, None)
    estimator.finish()
    path, part = estimator.trajectory(), estimator.save()
    move_into_the_past({"estimator": part})
    return part, se2.align(path.poses[:, :2], true_track(folder).at(path.stamps)[:, :2])


def _localise(output: Any, sensors: Collection[str], saved: Part) -> Track:
    return as_track(_replayed(output, sensors, saved).live)


def _replayed(
    output: Any, sensors: Collection[str], saved: Part | None, given: Pose | None = None
) -> RecordingEstimator:
    """Retrieval's hints are of the recording's own path, so a saved map goes without."""
    (arguments, options), inputs = output
    estimator = RecordingEstimator(*arguments[:2], saved, saved is not None, **options)
    if given is not None:
        estimator.set_pose(given, np.zeros((3, 3)))
    for sensor, method, item in inputs:
        if sensor in (WHEELS, IMU, *sensors) and not (saved and method == "add_place_match"):
            getattr(estimator, method)(item)
    return estimator


def _errors_m(live: Track, truth_from_map: Pose, truth: Track) -> Array:
    errors = se2.apply(truth_from_map, live.poses[:, :2]) - truth.at(live.stamps)[:, :2]
    return np.asarray(np.linalg.norm(errors, axis=1))
