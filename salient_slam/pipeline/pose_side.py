"""The stages that find the pose: each sensor's front end, feeding the one estimator."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

from salient_slam.core.errors import SettingsError
from salient_slam.core.logbook import Logbook
from salient_slam.core.parts import ESTIMATOR_PART, KeptStages
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
    Motion,
    Observations,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.result import Sample
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.verdict import doubts_about_path
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.perception.attention.front_end import (
    EXPECTATION_PERIOD_S,
    ForwardFrontEnd,
    left_view,
)
from salient_slam.perception.ceiling import CeilingFeatures
from salient_slam.perception.laser import LaserFrontEnd
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.perception.setup_check import FrozenWheels
from salient_slam.perception.stereo.front_end import StereoFrontEnd
from salient_slam.settings import Settings

POSE_SENSORS = ("stereo", "depth", "ceiling", "forward", "laser")


class PoseSide:
    """Runs the front ends on sensor records, and feeds their output to `estimator`."""

    def __init__(
        self,
        settings: Settings,
        pose_from: Collection[str] | None,
        kept: KeptStages,
        localize: bool,
        log: Logbook,
    ) -> None:
        self._pose_from = set(POSE_SENSORS if pose_from is None else pose_from)
        if unknown := sorted(self._pose_from - set(POSE_SENSORS)):
            raise SettingsError(
                f"'{unknown[0]}' cannot correct the pose; choose from: {', '.join(POSE_SENSORS)}"
            )
        self._log = log
        self.estimator = kept.keep(
            ESTIMATOR_PART,
            lambda part: Estimator(
                settings.odometry,
                settings.filter,
                part,
                localize,
                imu=settings.imu,
                self_calibration=settings.self_calibration,
                known=settings.calibration.sensors(),
                known_wheels=settings.calibration.known_wheels(),
            ),
        )
        retrieval = kept.keep(
            "retrieval", partial(PlaceRetrieval, settings.retrieval, remember=not localize)
        )
        attention = settings.attention
        if "forward" in (pose_from or ()):  # Asked for by name, so a left camera will do.
            attention = replace(attention, with_stereo=True)
        self._stereo = StereoFrontEnd(settings.stereo, settings.saliency)
        self._ceiling = CeilingFeatures(settings.ceiling)
        self._laser = LaserFrontEnd(settings.laser)
        self._forward = ForwardFrontEnd(attention, retrieval)
        self._expectations = RateLimit(1 / EXPECTATION_PERIOD_S)
        self._region_expectations = RateLimit(1 / EXPECTATION_PERIOD_S)
        self._frozen_wheels = FrozenWheels()

    @property
    def warnings(self) -> list[str]:
        return [*self._frozen_wheels.warnings, *self._stereo.warnings]

    def process(self, record: SensorRecord) -> None:
        if isinstance(record, Odometry):
            self._add_odometry(record)
        elif isinstance(record, Imu):
            self.estimator.add_imu(record)
        elif isinstance(record, Scan):
            self._add_scan(record)
        elif isinstance(record, StereoFrame):
            self._add_stereo(record)
        elif isinstance(record, CeilingFrame) and "ceiling" in self._pose_from:
            self._add_ceiling(record)
        elif isinstance(record, ForwardFrame) and "forward" in self._pose_from:
            self._log.counts["forward_frames"] += 1
            self._add_forward(record)

    def retimed(self, scan: Scan) -> Scan:
        """The scan without the robot's own echoes, corrected for time offset and beam order."""
        return self._laser.timing.apply(self._laser.self_mask.apply(scan))

    def notes(self, waited_s: float | None, had_map: bool) -> list[str]:
        """`waited_s` is the time until the first pose; None if there never was one."""
        notes = []
        if self.estimator.uses_visual_odometry:
            notes.append("With no wheels, motion came from visual odometry or scan matching.")
        if (coast_m := self._log.longest_coast_m) > COASTING_M:
            notes.append(
                f"For up to {coast_m:.0f} m at a stretch nothing corrected the pose, "
                "and it coasted on the wheels."
            )
        notes += self._on_being_lost(waited_s)
        if waited_s is not None and had_map:
            notes.append(f"Localised in the saved map after {waited_s:.1f} s.")
        return notes

    def doubts(self, waited_s: float | None) -> list[str]:
        with self._log.timed("estimation"):
            return [*self._on_being_lost(waited_s), *doubts_about_path(self.estimator.audit())]

    def _on_being_lost(self, waited_s: float | None) -> list[str]:
        if waited_s is None:
            return [
                "The robot was not localised: it recognised no place in the saved map, so there "
                "is no trajectory and the map is unchanged. Check that the map is of this "
                "building, and was made with a sensor that this run uses."
            ]
        if not self.estimator.localised:
            return ["The robot was lost at the end, so the trajectory stops early."]
        return []

    def _add_odometry(self, odometry: Odometry) -> None:
        self._log.counts["odometry_messages"] += 1
        self._frozen_wheels.add_odometry(odometry)
        self._stereo.add_odometry(odometry)
        self._forward.attention.add_odometry(odometry)
        with self._log.timed("estimation"):
            if not self._frozen_wheels.is_frozen:
                self.estimator.add_odometry(odometry)
            self._note_pose()
        if "laser" in self._pose_from:
            with self._log.timed("laser"):
                matched = self._laser.add_odometry(odometry)
            self._fuse(*matched)

    def _add_scan(self, scan: Scan) -> None:
        self._log.counts["scans"] += 1
        if "laser" in self._pose_from:
            with self._log.timed("laser"):
                matched = self._laser.add_scan(scan)
            self._fuse(*matched)

    def _add_stereo(self, frame: StereoFrame) -> None:
        if self._pose_from.isdisjoint({"stereo", frame.sensor}):
            if "forward" in self._pose_from:
                self._log.counts["left_frames"] += 1
                self._add_forward(left_view(frame), of_pair=True)
            return
        self._log.counts[f"{frame.sensor}_frames"] += 1
        with self._log.timed("stereo"):
            if self._region_expectations.is_due(frame.stamp):
                self._region_expectations.take(frame.stamp)
                self._stereo.expect(*self.estimator.expected_regions())
            output = self._stereo.process(frame)
        self._fuse(output.motion, output.observations)
        self._log.counts["tracked_frames"] += output.motion is not None
        self._log.counts["stereo_keyframes"] += output.observations is not None
        if output.regions:
            self._log.offer(Sample(frame.sensor, frame.stamp, frame.left.pixels, output.regions))
        self._add_forward(left_view(frame), of_pair=True)

    def _add_ceiling(self, frame: CeilingFrame) -> None:
        self._log.counts["ceiling_frames"] += 1
        with self._log.timed("ceiling"):
            output = self._ceiling.process(frame)
        if output is None:
            return
        self._fuse(output.observations)
        if len(output.observations.rows):
            self._log.offer(
                Sample("ceiling", frame.stamp, frame.image.pixels, output.regions, output.lines)
            )

    def _add_forward(self, frame: ForwardFrame, of_pair: bool = False) -> None:
        with self._log.timed("loop_closer"):
            if self._forward.attends and self._expectations.is_due(frame.stamp):
                self._expectations.take(frame.stamp)
                self._forward.attention.expect(self.estimator.expected_corners())
            output = self._forward.process(frame, of_pair)
        with self._log.timed("estimation"):
            if output.match:
                self._log.counts["place_matches"] += 1
                self.estimator.add_place_match(output.match)
            if output.attended:
                self.estimator.add_observations(output.attended.observations)
        if output.attended and (regions := output.attended.regions):
            self._log.offer(Sample("forward", frame.stamp, frame.image.pixels, regions))

    def _fuse(self, *items: Motion | Observations | None) -> None:
        with self._log.timed("estimation"):
            for item in items:
                if isinstance(item, Motion):
                    self._frozen_wheels.add_motion(item)
                    self.estimator.add_motion(item)
                    self._note_pose()
                elif item is not None:
                    self.estimator.add_observations(item)

    def _note_pose(self) -> None:
        self._log.note_pose(estimate := self.estimator.estimate(), self.estimator.coasted_m)
        if estimate and self._log.timeline.is_due(estimate.stamp):
            self._log.timeline.add(estimate, self.estimator.votes)
