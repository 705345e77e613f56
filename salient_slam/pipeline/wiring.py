"""Hands each record to the pose side and then to the map side, and gathers the result."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from salient_slam.core.arrays import Image
from salient_slam.core.calibration_findings import notes_on_errors, notes_on_unmatched
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.logbook import Logbook, aligned, split_at_zero, warnings_about
from salient_slam.core.parts import KeptStages, Parts
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.result import Result
from salient_slam.perception.setup_check import advice
from salient_slam.pipeline.checked_feed import CheckedFeed
from salient_slam.pipeline.map_side import MapSide
from salient_slam.pipeline.pose_side import PoseSide
from salient_slam.settings import Settings


class Pipeline:
    """Feed it records in the order they arrived, then call `finish`."""

    def __init__(
        self,
        settings: Settings,
        pose_from: Collection[str] | None = None,
        saved: Parts | None = None,
        localize: bool = False,
    ) -> None:
        """`pose_from` limits which of `POSE_SENSORS` correct the pose; by default all do.

        `saved` is a map to continue or, with `localize`, to find the robot in and leave as it is.
        """
        if localize and saved is None:
            raise SettingsError("--localize needs a map to localise in: give --map FILE")
        self._had_map, self._localize = saved is not None, localize
        self._settings, self._pose_from, self._saved = settings, pose_from, saved
        self._known = settings.calibration.sensors()
        self._focal_px: dict[str, float] = {}
        self._objects: list[tuple[str, Sequence[Image]]] = []
        self._start()
        self._feed = CheckedFeed(settings, pose_from, self._start, self._process)

    @property
    def taught(self) -> list[str]:
        """The names of the objects that are looked for, a saved map's included."""
        return self._maps.detector.names

    def teach(self, objects: Mapping[str, Sequence[Image]]) -> None:
        """Look for these too, given as their views by name."""
        for name, views in objects.items():
            self._maps.detector.teach(name, views)
            self._objects.append((name, views))

    def process(self, record: SensorRecord) -> None:
        self._feed.add(record)

    def _start(self) -> None:
        settings, localize = self._settings, self._localize
        self._kept, self._log = KeptStages(self._saved), Logbook()
        self._pose = PoseSide(settings, self._pose_from, self._kept, localize, self._log)
        self._maps = MapSide(settings, self._kept, localize, self._log, self._pose.estimator)
        for name, views in self._objects:
            self._maps.detector.teach(name, views)

    def _process(self, record: SensorRecord) -> None:
        if isinstance(record, StereoFrame):
            self._focal_px[record.mount.frame] = record.rig.fx
        elif isinstance(record, CeilingFrame | ForwardFrame):
            self._focal_px[record.mount.frame] = float(record.camera.matrix[0, 0])
        try:
            self._pose.process(record)
            if isinstance(record, Scan):
                # It keeps its stamp: the maps take the time offset from the calibration.
                record = replace(self._pose.retimed(record), stamp=record.stamp)
            self._maps.process(record)
        except InputError:
            self._log.counts["damaged_frames"] += 1

    def finish(self) -> Result:
        self._feed.finish()
        estimator, log = self._pose.estimator, self._log
        if not len(odometry := estimator.dead_reckoning()):
            raise InputError(
                "no motion could be found: there is no wheel odometry, and no stereo images "
                "or scans that could be tracked for more than a second"
            )
        with log.timed("estimation"):
            estimator.finish()
        path = estimator.trajectory()
        earlier, trajectory = split_at_zero(path)
        changed = len(trajectory) > 0 and not self._localize
        maps = self._maps.finish(path, changed)
        landmarks = estimator.landmarks()
        counts = log.counts + estimator.counts + maps.counts
        counts["landmarks"] = len(landmarks)
        waited_s = float(log.online.stamps[0] - odometry.stamps[0]) if len(log.online) else None
        pose_notes = self._pose.notes(waited_s, self._had_map)
        if self.taught and not log.counts["object_looks"]:
            maps.notes.append("No objects were looked for: that needs a stereo or forward camera.")
        sensors = estimator.sensors()
        lost_data = warnings_about(counts)
        miscalibrated = notes_on_unmatched(self._known, sensors) + notes_on_errors(sensors)
        gross = [*self._feed.warnings(sensors), *self._pose.warnings]
        parts = self._kept.parts() if changed else None
        doubts = [*advice.doubts(gross), *self._pose.doubts(waited_s), *maps.doubts]
        return Result(
            trajectory=trajectory,
            online=log.online,
            odometry=aligned(odometry, trajectory),
            landmarks=landmarks,
            grid=maps.grid,
            samples=log.samples(),
            counts=dict(sorted(counts.items())),
            calibration=estimator.calibration(),
            cpu_seconds={**log.cpu_seconds, **self._feed.cpu_seconds},
            notes=[*lost_data, *estimator.notes, *maps.notes, *pose_notes, *miscalibrated],
            earlier=earlier,
            localised_after_s=waited_s if self._had_map else 0.0,
            parts=parts,
            places=maps.places,
            objects=maps.objects,
            taught=self.taught,
            voxels=maps.voxels,
            sensors=self._feed.with_clocks(sensors),
            closures=estimator.closures(),
            described_focal_px=self._focal_px,
            warnings=[*gross, *miscalibrated, *lost_data],
            doubts=doubts,
            timeline=log.timeline.moments,
        )
