"""The pose side alone, for a drive whose only purpose is to calibrate the robot."""

from collections.abc import Collection
from dataclasses import dataclass

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.logbook import Logbook, warnings_about
from salient_slam.core.parts import KeptStages
from salient_slam.core.records import SensorRecord
from salient_slam.pipeline.checked_feed import CheckedFeed
from salient_slam.pipeline.pose_side import PoseSide
from salient_slam.settings import Settings


@dataclass(frozen=True, eq=False)
class RobotCalibration:
    sensors: list[SensorCalibration]
    wheels: dict[str, float]
    distance_m: float
    notes: list[str]


class Calibrator:
    """Feed it records in the order they arrived, then call `finish`."""

    def __init__(self, settings: Settings, pose_from: Collection[str] | None = None) -> None:
        self._settings, self._pose_from = settings, pose_from
        self._start()
        self._feed = CheckedFeed(settings, pose_from, self._start, self._process)

    def process(self, record: SensorRecord) -> None:
        self._feed.add(record)

    def _start(self) -> None:
        self._log = Logbook()
        self._pose = PoseSide(self._settings, self._pose_from, KeptStages(None), False, self._log)

    def _process(self, record: SensorRecord) -> None:
        try:
            self._pose.process(record)
        except InputError:
            self._log.counts["damaged_frames"] += 1

    def finish(self) -> RobotCalibration:
        """Gross faults of clocks and wheels are only named: each run finds them again."""
        self._feed.finish()
        estimator = self._pose.estimator
        estimator.finish()
        notes = [*warnings_about(self._log.counts + estimator.counts), *estimator.notes]
        notes += [*self._feed.warnings(estimator.sensors()), *self._pose.warnings]
        distance_m = estimator.dead_reckoning().length_m()
        return RobotCalibration(estimator.sensors(), estimator.calibration(), distance_m, notes)
