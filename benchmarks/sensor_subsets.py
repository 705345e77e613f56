"""One recording under several choices of sensors, for one run of the front ends.

The estimator's input under `--pose-from` is a subset of its input with all sensors. But top-down
search takes the estimator's pose, so stereo alone needs a run of its own.
"""

import json
import math
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import cv2
import numpy as np

from benchmarks.findings import Bench
from benchmarks.replay import mean_nees
from benchmarks.runs import BREAKAGES, note_verdict, true_track
from salient_slam import load_settings
from salient_slam.cli.demo import BAG
from salient_slam.cli.run import run_bag
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.records import (
    Imu,
    Motion,
    Observations,
    Odometry,
    PlaceMatch,
    PoseEstimate,
)
from salient_slam.core.verdict import doubts_about_path, quality
from salient_slam.estimation.estimator import Estimator
from salient_slam.pipeline import pose_side

WHEELS, IMU = "wheels", "imu"
SENSOR_OF_KIND = {
    "region": "stereo",
    "corner": "forward",
    "ceiling": "ceiling",
    "wall": "laser",
    "scan": "laser",
}
"""As in `--pose-from`, stereo stands for a depth camera too."""
# A pose is exact until the robot first moves, and then has no NEES.
MIN_VARIANCE = 1e-12
FALSE_CLOSURE_M = 0.5
FALSE_CLOSURE_RAD = math.radians(10)

Score = dict[str, float]


class RecordingEstimator(Estimator):
    """Keeps its input, and the first estimate for each stamp, as a run's live trajectory does."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._made_with = arguments, options
        self._inputs: list[tuple[str, str, Any]] = []
        self.live: list[PoseEstimate] = []

    def add_odometry(self, odometry: Odometry) -> None:
        self._take(WHEELS, "add_odometry", odometry)
        self._note_pose()

    def add_imu(self, imu: Imu) -> None:
        self._take(IMU, "add_imu", imu)

    def add_motion(self, motion: Motion) -> None:
        self._take("laser" if motion.source == "laser" else "stereo", "add_motion", motion)
        self._note_pose()

    def add_observations(self, observations: Observations) -> None:
        self._take(SENSOR_OF_KIND[observations.kind], "add_observations", observations)

    def add_place_match(self, match: PlaceMatch) -> None:
        self._take("stereo", "add_place_match", match)

    @property
    def recording(self) -> tuple[Any, list[tuple[str, str, Any]]]:
        """Its arguments and options, and each input with its sensor and its method."""
        return self._made_with, self._inputs

    @property
    def heard(self) -> set[str]:
        return {sensor for sensor, _, _ in self._inputs}

    def replayed(
        self, sensors: Collection[str], overrides: Sequence[str] = ()
    ) -> "RecordingEstimator":
        """A finished estimator that had only the wheels and these sensors."""
        arguments, options = self._made_with
        if overrides:
            settings = load_settings(None, overrides)
            arguments = settings.odometry, settings.filter
            options = options | {"self_calibration": settings.self_calibration}
        other = RecordingEstimator(*arguments, **options)
        for sensor, method, item in self._inputs:
            if sensor == WHEELS or sensor in sensors:
                getattr(other, method)(item)
        other.finish()
        return other

    def _take(self, sensor: str, method: str, item: Any) -> None:
        self._inputs.append((sensor, method, item))
        getattr(super(), method)(item)

    def _note_pose(self) -> None:
        if (now := self.estimate()) and (not self.live or now.stamp > self.live[-1].stamp):
            self.live.append(now)


@dataclass(frozen=True)
class Job:
    folder: Path
    """With `bag` and `truth`."""
    subsets: Sequence[Sequence[str]] = ()
    with_maps: bool = False
    """Whether voxels and objects are wanted too."""
    broken: Sequence[tuple[Sequence[str], str]] = ()
    """Sensors, and a key of `BREAKAGES`. These count only for the verdicts."""


def scores(bench: Bench, job: Job) -> list[Score]:
    """With all sensors, and then with each subset. The work is done by another process."""
    given = json.dumps(
        [str(bench.data), str(bench.work), str(job.folder), job.subsets, job.with_maps, job.broken]
    )
    done = subprocess.run(
        [sys.executable, "-m", __name__, given], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"{job.folder} failed: {done.stderr}")
    return json.loads(done.stdout)


def recorded_run(
    bag: Path,
    output: Path,
    overrides: Sequence[str] = (),
    duration_s: float | None = None,
    pose_from: Sequence[str] | None = None,
) -> RecordingEstimator:
    """`salient-slam run`. Returns its estimator."""
    with recording_estimators() as made:
        run_bag(
            bag, output, load_settings(None, overrides), duration_s=duration_s, pose_from=pose_from
        )
    return made[-1]


@contextmanager
def recording_estimators() -> Iterator[list[RecordingEstimator]]:
    """Those that pipelines make meanwhile."""
    made = []

    def make(*arguments: Any, **options: Any) -> RecordingEstimator:
        made.append(RecordingEstimator(*arguments, **options))
        return made[-1]

    with mock.patch.object(pose_side, "Estimator", make):
        yield made


def live_nees(live: list[PoseEstimate], truth: Track) -> float:
    """Against the truth as seen from the first pose, which is where the map's frame comes from."""
    steps = se2.between(truth.at(live[0].stamp), truth.poses)
    in_map = Track(truth.stamps, se2.compose(live[0].map_from_base, steps))
    is_uncertain = np.linalg.eigvalsh([one.covariance for one in live])[:, 0] > MIN_VARIANCE
    return mean_nees([live[index] for index in np.flatnonzero(is_uncertain)], in_map)


def closure_counts(closures: Sequence[ClosureReport], final: Track, truth: Track) -> Score:
    """A closure that stands is false if the final path has its two ends wrongly to each other."""
    ends = np.reshape(
        [(c.earlier, c.stamp) for c in closures if c.status is Status.ACCEPTED], (-1, 2)
    )
    ours, true = (se2.between(path.at(ends[:, 0]), path.at(ends[:, 1])) for path in (final, truth))
    x, y, turn = se2.between(true, ours).T
    return {
        "accepted": len(ends),
        "false": int(np.sum((np.hypot(x, y) > FALSE_CLOSURE_M) | (abs(turn) > FALSE_CLOSURE_RAD))),
        "switched_off": sum(closure.status is Status.SWITCHED_OFF for closure in closures),
    }


def _score(bench: Bench, job: Job) -> list[Score]:
    (runs := bench.work / "runs").mkdir(parents=True, exist_ok=True)
    output = Path(tempfile.mkdtemp(prefix=f"{job.folder.name}_", dir=runs))
    overrides = ["voxels.enabled=false"]
    if job.with_maps:
        overrides = [f"object_map.pictures={job.folder / 'objects'}"]
    whole, truth = recorded_run(job.folder / BAG, output, overrides), true_track(job.folder)
    align = runpy.run_path(str(bench.data.parent / "tools" / "score.py"))["align"]

    def error_m(stamps: Sequence[float], poses: Sequence[Any]) -> float:
        return align(np.c_[stamps, poses], np.c_[truth.stamps, truth.poses])[0]

    def score(estimator: RecordingEstimator) -> Score:
        final, live = estimator.trajectory(), estimator.live
        return {
            "ate_m": error_m(final.stamps, final.poses),
            "online_ate_m": error_m([e.stamp for e in live], [e.map_from_base for e in live]),
            "nees": live_nees(live, truth),
        } | closure_counts(estimator.closures(), final, truth)

    @cache
    def stereo_alone() -> RecordingEstimator:
        (folder := output / "stereo").mkdir()
        return recorded_run(job.folder / BAG, folder, ["voxels.enabled=false"], None, ["stereo"])

    def replay(sensors: Sequence[str], overrides: Sequence[str] = ()) -> Score:
        """Its verdict lacks the test of the scans against the grid."""
        is_alone = set(sensors) - {IMU} == {"stereo"} and "laser" in whole.heard
        estimator = (stereo_alone() if is_alone else whole).replayed(sensors, overrides)
        result = score(estimator)
        verdict = quality(doubts_about_path(estimator.audit()))
        note_verdict(bench, job.folder, result["ate_m"], verdict, [], bool(overrides))
        return result

    first = bench.tool("score.py", output, job.folder / "truth") | score(whole)
    summary = json.loads((output / "summary.json").read_text())
    note_verdict(bench, job.folder, first["ate_m"], summary["quality"], summary["warnings"], False)
    for sensors, breakage in job.broken:
        replay(sensors, BREAKAGES[breakage])
    return [first, *map(replay, job.subsets)]


if __name__ == "__main__":
    cv2.setNumThreads(1)
    data, work, folder, *rest = json.loads(sys.argv[1])
    print(json.dumps(_score(Bench(Path(data), Path(work)), Job(Path(folder), *rest))))
