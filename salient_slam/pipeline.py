"""All stages wired together in one process: sensor records in, a `Result` out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from salient_slam.core.arrays import Image, Part
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.logbook import Logbook, aligned, split_at_zero, warnings_about
from salient_slam.core.objects import MODELS_PART, OBJECTS_PART
from salient_slam.core.parts import ESTIMATOR_PART, Parts, Saving, Stage, restore
from salient_slam.core.rate import RateLimit
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Motion,
    Observations,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.result import OBJECT_SAMPLES, Result, Sample
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.mapping.grid import GridMapper
from salient_slam.mapping.objects import ObjectMap
from salient_slam.mapping.places import Places
from salient_slam.perception.ceiling import CeilingFeatures
from salient_slam.perception.forward_front_end import (
    EXPECTATION_PERIOD_S,
    ForwardFrontEnd,
    left_view,
)
from salient_slam.perception.laser import LaserFrontEnd
from salient_slam.perception.object_spotter import (
    Frame,
    LookSchedule,
    look_at,
    outlines,
    single_view,
)
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.perception.stereo_front_end import StereoFrontEnd
from salient_slam.settings import Settings

POSE_SENSORS = ("stereo", "depth", "ceiling", "forward", "laser")
SCANS_PER_PATH_UPDATE = 100
NOTABLE_OFFSET_S = 0.03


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
        self._pose_from = set(POSE_SENSORS if pose_from is None else pose_from)
        if unknown := sorted(self._pose_from - set(POSE_SENSORS)):
            raise SettingsError(
                f"'{unknown[0]}' cannot correct the pose; choose from: {', '.join(POSE_SENSORS)}"
            )
        if localize and saved is None:
            raise SettingsError("--localize needs a map to localise in: give --map FILE")
        self._saved, self._localize = saved, localize
        self._kept: dict[str, Saving] = {}
        self._estimator = self._keep(
            ESTIMATOR_PART,
            lambda part: Estimator(settings.odometry, settings.filter, part, localize),
        )
        self._grid = self._keep("grid", partial(GridMapper, settings.grid))
        self._places = self._keep("places", partial(Places, settings.places))
        self._detector = self._keep(MODELS_PART, partial(ObjectDetector, settings.objects))
        self._objects = self._keep(OBJECTS_PART, partial(ObjectMap, settings.object_map))
        self._looks = LookSchedule(settings.object_map.look_rate_hz)
        self._last_scan: Scan | None = None
        retrieval = self._keep(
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
        self._log = Logbook()

    @property
    def taught(self) -> list[str]:
        """The names of the objects that are looked for, a saved map's included."""
        return self._detector.names

    def teach(self, objects: Mapping[str, Sequence[Image]]) -> None:
        """Look for these too, given as their views by name."""
        for name, views in objects.items():
            self._detector.teach(name, views)

    def process(self, record: SensorRecord) -> None:
        try:
            if isinstance(record, Odometry):
                self._add_odometry(record)
            elif isinstance(record, Scan):
                self._add_scan(record)
            elif isinstance(record, StereoFrame):
                self._add_stereo(record)
            elif isinstance(record, CeilingFrame) and "ceiling" in self._pose_from:
                self._add_ceiling(record)
            elif isinstance(record, ForwardFrame) and "forward" in self._pose_from:
                self._log.counts["forward_frames"] += 1
                self._look_ahead(record)
            if isinstance(record, Frame) and self.taught and self._looks.takes(record):
                self._look_for_objects(record)
        except InputError:
            self._log.counts["damaged_frames"] += 1

    def finish(self) -> Result:
        estimator, log = self._estimator, self._log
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
        with log.timed("grid"):
            if changed:
                self._grid.follow(path)
            grid = self._grid.grid()
        with log.timed("places"):
            if changed:
                self._places.follow(path)
            places = self._places.view()
        self._objects.follow(path)
        notes = [*estimator.notes]
        if self.taught and not log.counts["object_looks"]:
            notes.append("No objects were looked for: that needs a stereo or forward camera.")
        landmarks = estimator.landmarks()
        counts = log.counts + estimator.counts + self._grid.counts
        counts["landmarks"] = len(landmarks)
        waited_s = float(log.online.stamps[0] - odometry.stamps[0]) if len(log.online) else None
        return Result(
            trajectory,
            log.online,
            aligned(odometry, trajectory),
            landmarks,
            grid,
            log.samples(),
            dict(sorted(counts.items())),
            estimator.calibration(),
            dict(log.cpu_seconds),
            [*warnings_about(counts), *notes, *self._notes_on_the_pose(waited_s)],
            earlier,
            0.0 if self._saved is None else waited_s,
            self._parts() if changed else None,
            places,
            self._objects.objects(places),
            self.taught,
        )

    def _keep(self, name: str, build: Callable[[Part | None], Stage]) -> Stage:
        """Build a stage that has a part in the saved map."""
        stage = self._kept[name] = restore(self._saved, name, build)
        return stage

    def _parts(self) -> Parts:
        """Those that no stage here knows are carried over."""
        return {**(self._saved or {}), **{name: one.save() for name, one in self._kept.items()}}

    def _add_odometry(self, odometry: Odometry) -> None:
        self._log.counts["odometry_messages"] += 1
        self._forward.attention.add_odometry(odometry)
        with self._log.timed("estimation"):
            self._estimator.add_odometry(odometry)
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
        scan = self._last_scan = self._laser.timing.apply(scan)
        if self._localize:
            return
        with self._log.timed("grid"):
            self._grid.add_scan(scan)
        with self._log.timed("places"):
            self._places.add_scan(scan)
        if self._log.counts["scans"] % SCANS_PER_PATH_UPDATE == 0:
            with self._log.timed("grid"):
                self._grid.follow(update := self._estimator.take_trajectory_update())
            with self._log.timed("places"):
                self._places.follow(update)

    def _add_stereo(self, frame: StereoFrame) -> None:
        if self._pose_from.isdisjoint({"stereo", frame.sensor}):
            if "forward" in self._pose_from:
                self._log.counts["left_frames"] += 1
                self._look_ahead(left_view(frame), of_pair=True)
            return
        self._log.counts[f"{frame.sensor}_frames"] += 1
        with self._log.timed("stereo"):
            output = self._stereo.process(frame)
        self._fuse(output.motion, output.observations)
        if output.regions:
            self._log.offer(Sample(frame.sensor, frame.stamp, frame.left.pixels, output.regions))
        self._look_ahead(left_view(frame), of_pair=True)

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

    def _look_ahead(self, frame: ForwardFrame, of_pair: bool = False) -> None:
        with self._log.timed("loop_closer"):
            if self._forward.attends and self._expectations.is_due(frame.stamp):
                self._expectations.take(frame.stamp)
                self._forward.attention.expect(self._estimator.expected_corners())
            output = self._forward.process(frame, of_pair)
        with self._log.timed("estimation"):
            if output.match:
                self._log.counts["place_matches"] += 1
                self._estimator.add_place_match(output.match)
            if output.attended:
                self._estimator.add_observations(output.attended.observations)
        if output.attended and (regions := output.attended.regions):
            self._log.offer(Sample("forward", frame.stamp, frame.image.pixels, regions))

    def _look_for_objects(self, frame: Frame) -> None:
        """The looks wait for the final trajectory."""
        with self._log.timed("objects"):
            pixels = single_view(frame).image.pixels
            detections = self._detector.detect(pixels)
            self._objects.add(look_at(frame, detections), self._last_scan)
        self._log.counts.update(object_looks=1, object_sightings=len(detections))
        if detections:
            self._log.offer(Sample(OBJECT_SAMPLES, frame.stamp, pixels, outlines(detections)))

    def _fuse(self, *items: Motion | Observations | None) -> None:
        with self._log.timed("estimation"):
            for item in items:
                if isinstance(item, Motion):
                    self._estimator.add_motion(item)
                    self._note_pose()
                elif item is not None:
                    self._estimator.add_observations(item)

    def _note_pose(self) -> None:
        self._log.note_pose(self._estimator.estimate(), self._estimator.coasted_m)

    def _notes_on_the_pose(self, waited_s: float | None) -> list[str]:
        notes = []
        if self._estimator.uses_visual_odometry:
            notes.append("With no wheels, motion came from visual odometry or scan matching.")
        if abs((timing := self._laser.timing).offset_s) > NOTABLE_OFFSET_S:
            notes.append(
                f"The laser's stamps were moved by {timing.offset_s:+.2f} s to suit the wheels."
            )
        if (coast_m := self._log.longest_coast_m) > COASTING_M:
            notes.append(
                f"For up to {coast_m:.0f} m at a stretch nothing corrected the pose, "
                "and it coasted on the wheels."
            )
        if waited_s is None:
            notes.append(
                "The robot was not localised: it recognised no place in the saved map, so there "
                "is no trajectory and the map is unchanged. Check that the map is of this "
                "building, and was made with a sensor that this run uses."
            )
        elif not self._estimator.localised:
            notes.append("The robot was lost at the end, so the trajectory stops early.")
        if waited_s is not None and self._saved is not None:
            notes.append(f"Localised in the saved map after {waited_s:.1f} s.")
        return notes
