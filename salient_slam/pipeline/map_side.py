"""The stages that hang on the trajectory: the grid, places and objects."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from salient_slam.core.logbook import Logbook
from salient_slam.core.objects import MODELS_PART, OBJECTS_PART, MappedObject
from salient_slam.core.parts import KeptStages
from salient_slam.core.places import Layout
from salient_slam.core.records import (
    Grid,
    Scan,
    SensorRecord,
)
from salient_slam.core.result import OBJECT_SAMPLES, Sample
from salient_slam.core.track import Track
from salient_slam.mapping.grid import GridMapper
from salient_slam.mapping.objects import ObjectMap
from salient_slam.mapping.places import Places
from salient_slam.perception.object_spotter import (
    Frame,
    LookSchedule,
    look_at,
    outlines,
    single_view,
)
from salient_slam.perception.objects import ObjectDetector
from salient_slam.settings import Settings

SCANS_PER_PATH_UPDATE = 100


@dataclass(frozen=True, eq=False)
class Maps:
    """Their share of a `Result`."""

    grid: Grid | None
    places: Layout
    objects: Sequence[MappedObject]
    counts: Counter[str]
    notes: list[str]


class MapSide:
    """Sensor records and the trajectory in. With `localize`, only objects change."""

    def __init__(
        self,
        settings: Settings,
        kept: KeptStages,
        localize: bool,
        log: Logbook,
        take_update: Callable[[], Track],
    ) -> None:
        """`take_update` gives the part of the trajectory that changed since it was last called."""
        self._localize, self._log, self._take_update = localize, log, take_update
        self._grid = kept.keep("grid", partial(GridMapper, settings.grid))
        self._places = kept.keep("places", partial(Places, settings.places))
        self.detector = kept.keep(MODELS_PART, partial(ObjectDetector, settings.objects))
        self._objects = kept.keep(OBJECTS_PART, partial(ObjectMap, settings.object_map))
        self._looks = LookSchedule(settings.object_map.look_rate_hz)
        self._last_scan: Scan | None = None

    def process(self, record: SensorRecord) -> None:
        if isinstance(record, Scan):
            self._add_scan(record)
        if isinstance(record, Frame) and self.detector.names and self._looks.takes(record):
            self._look_for_objects(record)

    def finish(self, path: Track, changed: bool) -> Maps:
        """`path` is the whole final trajectory; unless `changed`, a loaded map stays as it is."""
        if changed:
            self._follow(path)
        self._objects.follow(path)
        with self._log.timed("grid"):
            grid = self._grid.grid()
        with self._log.timed("places"):
            places = self._places.view()
        notes = []
        if self.detector.names and not self._log.counts["object_looks"]:
            notes.append("No objects were looked for: that needs a stereo or forward camera.")
        return Maps(grid, places, self._objects.objects(places), self._grid.counts, notes)

    def _add_scan(self, scan: Scan) -> None:
        self._last_scan = scan
        if self._localize:
            return
        with self._log.timed("grid"):
            self._grid.add_scan(scan)
        with self._log.timed("places"):
            self._places.add_scan(scan)
        if self._log.counts["scans"] % SCANS_PER_PATH_UPDATE == 0:
            self._follow(self._take_update())

    def _follow(self, update: Track) -> None:
        with self._log.timed("grid"):
            self._grid.follow(update)
        with self._log.timed("places"):
            self._places.follow(update)

    def _look_for_objects(self, frame: Frame) -> None:
        """The looks wait for the final trajectory."""
        with self._log.timed("objects"):
            pixels = single_view(frame).image.pixels
            detections = self.detector.detect(pixels)
            self._objects.add(look_at(frame, detections), self._last_scan)
        self._log.counts.update(object_looks=1, object_sightings=len(detections))
        if detections:
            self._log.offer(Sample(OBJECT_SAMPLES, frame.stamp, pixels, outlines(detections)))
