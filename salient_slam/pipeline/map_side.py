"""The mapping stages, which depend on the trajectory: the grid, voxels, places and objects."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from salient_slam.core.geometry.track import Track
from salient_slam.core.logbook import Logbook
from salient_slam.core.maps.objects import MODELS_PART, OBJECTS_PART, MappedObject
from salient_slam.core.maps.places import Layout
from salient_slam.core.maps.voxels import VOXELS_PART, Voxels
from salient_slam.core.parts import KeptStages
from salient_slam.core.records import (
    Grid,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.result import OBJECT_SAMPLES, Sample
from salient_slam.estimation.estimator import Estimator
from salient_slam.mapping.corrections import Corrections, MappingStage
from salient_slam.mapping.grid.stage import GridMapper
from salient_slam.mapping.objects import ObjectMap
from salient_slam.mapping.places.calibrated import CalibratedPlaces
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.objects.front_end import (
    Frame,
    LookSchedule,
    look_at,
    outlines,
    single_view,
)
from salient_slam.settings import Settings

# The maps get the trajectory this often, which lets them drop redundant scans and views.
# A correction costs them in proportion to the path, so a long drive is updated less often.
LEAST_SCANS, MOST_SCANS = 100, 1500
VIEWS_PER_PATH_UPDATE = 30


@dataclass(frozen=True, eq=False)
class Maps:
    """The mapping stages' part of a `Result`."""

    grid: Grid | None
    voxels: Voxels | None
    places: Layout
    objects: Sequence[MappedObject]
    counts: Counter[str]
    notes: list[str]
    doubts: list[str]


class MapSide:
    """Sensor records and the trajectory in. With `localize`, only objects change."""

    def __init__(
        self,
        settings: Settings,
        kept: KeptStages,
        localize: bool,
        log: Logbook,
        estimator: Estimator,
    ) -> None:
        """`estimator` is only asked where the robot has been, and for the sensors' calibration."""
        self._localize, self._log, self._estimator = localize, log, estimator
        self._known = settings.calibration.sensors()
        self._corrections = Corrections()
        self._grid = kept.keep("grid", partial(GridMapper, settings.grid))
        self._places = kept.keep("places", partial(CalibratedPlaces, settings.places))
        self.detector = kept.keep(MODELS_PART, partial(ObjectDetector, settings.objects))
        self._objects = kept.keep(OBJECTS_PART, partial(ObjectMap, settings.object_map))
        self._object_schedule = LookSchedule(settings.object_map.look_rate_hz)
        self._last_scan: Scan | None = None
        self._next_update_scans = LEAST_SCANS
        self._voxel_front_end = VoxelFrontEnd(settings.voxels)
        self._takes_views = settings.voxels.enabled and not localize
        self._voxels = VoxelMapper(settings.voxels)
        if settings.voxels.enabled:
            self._voxels = kept.keep(VOXELS_PART, partial(VoxelMapper, settings.voxels))
        self._stages: dict[str, MappingStage] = {
            "grid": self._grid,
            "places": self._places,
            "voxels": self._voxels,
            "objects": self._objects,
        }
        self._calibrate(Corrections(known=self._known))

    def process(self, record: SensorRecord) -> None:
        if isinstance(record, Scan):
            self._add_scan(record)
        elif isinstance(record, Odometry) and self._takes_views:
            self._voxel_front_end.add_odometry(record)
        elif isinstance(record, StereoFrame) and self._takes_views:
            self._add_view(record)
        if (
            isinstance(record, Frame)
            and self.detector.names
            and self._object_schedule.takes(record)
        ):
            self._look_for_objects(record)

    def finish(self, path: Track, changed: bool) -> Maps:
        """`path` is the whole final trajectory; unless `changed`, a loaded map stays as it is."""
        if changed:
            self.follow(path, is_final=True)
        else:
            self._objects.follow(path)
            self._objects.calibrate(Corrections(self._estimator.sensors(), self._known))
        with self._log.timed("grid"):
            grid = self._grid.grid()
            doubts = [] if grid is None else self._grid.doubts(grid)
        with self._log.timed("places"):
            places = self._places.places.view()
        notes = []
        with self._log.timed("voxels"):
            voxels = self._voxels.voxels()
            if grid is None and (grid := self._voxels.grid()) is not None:
                notes.append("With no laser, the grid shows the voxels up to the robot's height.")
        measured = voxels if len(voxels.occupied) or len(voxels.free) else None
        counts = self._grid.counts + self._voxels.counts
        return Maps(grid, measured, places, self._objects.objects(places), counts, notes, doubts)

    def settle_labels(self) -> list[str]:
        """After a merge. Returns a note for each label that had to be renamed."""
        return self._places.places.settle_labels()

    def _add_scan(self, scan: Scan) -> None:
        self._last_scan = scan
        if self._localize:
            return
        with self._log.timed("grid"):
            self._grid.add_scan(scan)
        with self._log.timed("places"):
            self._places.add_scan(scan)
        if (scans := self._log.counts["scans"]) >= self._next_update_scans:
            self._next_update_scans = scans + min(max(scans // 8, LEAST_SCANS), MOST_SCANS)
            self.follow(self._estimator.take_trajectory_update())

    def _add_view(self, frame: StereoFrame) -> None:
        estimator = self._estimator
        if estimator.uses_visual_odometry and (estimate := estimator.estimate()):
            self._voxel_front_end.add_odometry(Odometry(estimate.stamp, estimate.odom_from_base))
        with self._log.timed("voxels"):
            mount = self._corrections.mount(frame.mount)
            if not (view := self._voxel_front_end.process(frame, mount)):
                return
            self._voxels.add(view)
        self._log.counts["voxel_views"] += 1
        if self._log.counts["voxel_views"] % VIEWS_PER_PATH_UPDATE == 0:
            self.follow(estimator.take_trajectory_update())

    def follow(self, update: Track, is_final: bool = False) -> None:
        newest = Corrections(self._estimator.sensors(), self._known)
        if is_final or newest.differs_from(self._corrections):
            self._calibrate(newest)
        for name, stage in self._stages.items():
            with self._log.timed(name):
                stage.follow(update)

    def _calibrate(self, corrections: Corrections) -> None:
        self._corrections = corrections
        for name, stage in self._stages.items():
            with self._log.timed(name):
                stage.calibrate(corrections)

    def _look_for_objects(self, frame: Frame) -> None:
        with self._log.timed("objects"):
            pixels = single_view(frame).image.pixels
            detections = self.detector.detect(pixels)
            self._objects.add(look_at(frame, detections), self._last_scan)
        self._log.counts.update(object_looks=1, object_sightings=len(detections))
        if detections:
            self._log.offer(Sample(OBJECT_SAMPLES, frame.stamp, pixels, outlines(detections)))
