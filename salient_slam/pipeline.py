"""All stages wired together in one process: sensor records in, a `Result` out."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.records import CeilingFrame, Odometry, Scan, SensorRecord, StereoFrame
from salient_slam.core.result import Result, Sample
from salient_slam.core.sampling import Sampler
from salient_slam.core.track import Track
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.mapping.grid import GridMapper
from salient_slam.perception.ceiling import CeilingFeatures
from salient_slam.perception.stereo_front_end import StereoFrontEnd
from salient_slam.settings import Settings

POSE_SENSORS = ("stereo", "ceiling")
SAMPLES_PER_SENSOR = 6
SCANS_PER_PATH_UPDATE = 100
_WARNINGS = {
    "damaged_frames": "{} damaged frames were skipped.",
    "measurements_too_late": "{} measurements came too late to be used (filter.max_delay_s).",
    "measurements_without_odometry": "{} measurements were dropped: no odometry reached them.",
    "scans_unusable": "{} laser scans held no usable range.",
    "scans_beyond_extent": "{} laser scans were left out: they lay beyond the grid's size limit.",
    "odometry_resets": "Odometry jumped {} times; the jumps were left out.",
}


class Pipeline:
    """Feed it records in the order they arrived, then call `finish`."""

    def __init__(self, settings: Settings, pose_from: Collection[str] | None = None) -> None:
        """`pose_from` limits which of `POSE_SENSORS` correct the pose; by default all do."""
        self._pose_from = set(POSE_SENSORS if pose_from is None else pose_from)
        if unknown := sorted(self._pose_from - set(POSE_SENSORS)):
            raise SettingsError(
                f"'{unknown[0]}' cannot correct the pose; choose from: {', '.join(POSE_SENSORS)}"
            )
        self._stereo = StereoFrontEnd(settings.stereo, settings.saliency)
        self._ceiling = CeilingFeatures(settings.ceiling)
        self._estimator = Estimator(settings.odometry, settings.filter)
        self._grid = GridMapper(settings.grid)
        self._online = Track()
        self._longest_coast_m = 0.0
        self._samples: dict[str, Sampler[Sample]] = defaultdict(lambda: Sampler(SAMPLES_PER_SENSOR))
        self._counts: Counter[str] = Counter()
        self._cpu_seconds: dict[str, float] = defaultdict(float)

    def process(self, record: SensorRecord) -> None:
        try:
            if isinstance(record, Odometry):
                self._add_odometry(record)
            elif isinstance(record, Scan):
                self._add_scan(record)
            elif isinstance(record, StereoFrame) and "stereo" in self._pose_from:
                self._add_stereo(record)
            elif isinstance(record, CeilingFrame) and "ceiling" in self._pose_from:
                self._add_ceiling(record)
        except InputError:
            self._counts["damaged_frames"] += 1

    def finish(self) -> Result:
        trajectory = self._estimator.trajectory()
        if not len(trajectory):
            raise InputError(
                "no motion could be found: there is no wheel odometry, and no stereo images "
                "that could be tracked for more than a second"
            )
        with self._timed("grid"):
            self._grid.follow(trajectory)
            grid = self._grid.grid()
        landmarks = self._estimator.landmarks()
        counts = self._counts + self._estimator.counts + self._grid.counts
        counts["landmarks"] = len(landmarks)
        notes = [text.format(counts[name]) for name, text in _WARNINGS.items() if counts[name]]
        if self._estimator.uses_visual_odometry:
            notes.append("Motion came from stereo visual odometry.")
        if self._longest_coast_m > COASTING_M:
            notes.append(
                f"For up to {self._longest_coast_m:.0f} m at a stretch nothing corrected the pose, "
                "and it coasted on the wheels."
            )
        return Result(
            trajectory,
            self._online,
            self._estimator.dead_reckoning(),
            landmarks,
            grid,
            [sample for sampler in self._samples.values() for sample in sampler.chosen()],
            dict(sorted(counts.items())),
            self._estimator.calibration(),
            dict(self._cpu_seconds),
            notes,
        )

    def _add_odometry(self, odometry: Odometry) -> None:
        self._counts["odometry_messages"] += 1
        with self._timed("estimation"):
            self._estimator.add_odometry(odometry)
            self._note_pose()

    def _add_scan(self, scan: Scan) -> None:
        self._counts["scans"] += 1
        with self._timed("grid"):
            self._grid.add_scan(scan)
            if self._counts["scans"] % SCANS_PER_PATH_UPDATE == 0:
                self._grid.follow(self._estimator.take_trajectory_update())

    def _add_stereo(self, frame: StereoFrame) -> None:
        self._counts["stereo_frames"] += 1
        with self._timed("stereo"):
            output = self._stereo.process(frame)
        with self._timed("estimation"):
            if output.motion:
                self._estimator.add_motion(output.motion)
            if output.observations:
                self._estimator.add_observations(output.observations)
            self._note_pose()
        if output.regions:
            sample = Sample("stereo", frame.stamp, frame.left.pixels, output.regions)
            self._samples["stereo"].offer(sample)

    def _add_ceiling(self, frame: CeilingFrame) -> None:
        self._counts["ceiling_frames"] += 1
        with self._timed("ceiling"):
            output = self._ceiling.process(frame)
        if output is None:
            return
        with self._timed("estimation"):
            self._estimator.add_observations(output.observations)
        if len(output.observations.rows):
            sample = Sample(
                "ceiling", frame.stamp, frame.image.pixels, output.regions, output.lines
            )
            self._samples["ceiling"].offer(sample)

    def _note_pose(self) -> None:
        """Record the pose as it is known now, once for each stamp."""
        estimate = self._estimator.estimate()
        self._longest_coast_m = max(self._longest_coast_m, self._estimator.coasted_m)
        if estimate and (not len(self._online) or estimate.stamp > self._online.stamps[-1]):
            self._online.append(estimate.stamp, estimate.map_from_base)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.process_time()
        try:
            yield
        finally:
            self._cpu_seconds[stage] += time.process_time() - start
