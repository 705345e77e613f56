"""Feeds the stages through the set-up check, and starts them again when it finds a gross fault."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.logbook import Logbook
from salient_slam.core.records import LazyImage, Odometry, SensorRecord, StereoFrame
from salient_slam.core.repairs import WHEELS, Repair, Repairer, Stream, stream_of
from salient_slam.core.timing.arrival import ArrivalClock
from salient_slam.core.timing.resequencing import Resequencer
from salient_slam.perception.setup_check import SetupCheck, advice
from salient_slam.settings import Settings

# What is kept for a replay. Pixels are counted as decoded, but stay as the bag holds them.
MAX_RECORDS, MAX_PIXELS = 60_000, 200_000_000
FRAME_PERIOD_S = 0.09
# A robot whose wheels are not among this many records has none, so nothing will be checked.
MAX_RECORDS_WITHOUT_WHEELS = 2000


class CheckedFeed:
    """Records pass at once, so a sound robot's run is the same as without the check."""

    def __init__(
        self,
        settings: Settings,
        pose_from: Collection[str] | None,
        restart: Callable[[], None],
        process: Callable[[SensorRecord], None],
    ) -> None:
        """`restart` must build anew the stages that `process` feeds."""
        self._restart, self._process = restart, process
        self._check = SetupCheck(
            settings.calibration.sensors(),
            settings.calibration.known_wheels(),
            settings.setup_check.sensors(settings.imu.enabled),
        )
        self._clock, self._log = ArrivalClock(WHEELS), Logbook()
        self._kept = _ReplayBuffer() if settings.setup_check.enabled else None
        self._repairs: tuple[Repair, ...] = ()
        self._repairer = Repairer()
        self._resequencer: Resequencer | None = None

    @property
    def cpu_seconds(self) -> dict[str, float]:
        return self._log.cpu_seconds

    def add(self, record: SensorRecord) -> None:
        arrival_s = self._clock.arrival_s(stream_of(record), record.stamp)
        with self._log.timed("setup_check"):
            self._check.add(record, arrival_s)
        self._follow_check()
        if self._kept is not None:
            self._kept.add(record, arrival_s)
            if self._check.is_settled or self._kept.is_full:
                self._kept = None
        self._pass(record, arrival_s)

    def finish(self) -> None:
        with self._log.timed("setup_check"):
            self._check.finish()
        self._follow_check()
        self._flush()

    def warnings(self, sensors: Sequence[SensorCalibration]) -> list[str]:
        frames = self._check.assumed_frames
        assumed = [one for one in sensors if one.frame in frames and one.described.is_assumed]
        return [*self._check.warnings, *advice.on_estimated_mounts(assumed)]

    def with_clocks(self, sensors: Sequence[SensorCalibration]) -> list[SensorCalibration]:
        return self._repairer.with_clocks(sensors)

    def _follow_check(self) -> None:
        """With nothing kept to replay, new repairs hold from here on."""
        if self._check.repairs is self._repairs:
            return
        if self._kept is None:
            self._flush()
        self._repairs, self._repairer = self._check.repairs, Repairer(self._check.repairs)
        moves_stamps = any(one.moves_stamps for one in self._repairs)
        self._resequencer = Resequencer() if moves_stamps else None
        if self._kept is not None:
            self._restart()
            for record, arrival_s in self._kept:
                self._pass(record, arrival_s)

    def _pass(self, record: SensorRecord, arrival_s: float) -> None:
        if (repaired := self._repairer.apply(record, arrival_s)) is None:
            return
        if self._repairs and not isinstance(repaired, Odometry):
            repaired = replace(repaired, mount=self._repairer.held(repaired.mount))
        for due in self._resequencer.add(repaired) if self._resequencer else (repaired,):
            self._process(due)

    def _flush(self) -> None:
        for record in self._resequencer.flush() if self._resequencer else ():
            self._process(record)


class _ReplayBuffer:
    """The records since the start. Frames are thinned, and the oldest give way to newer ones."""

    def __init__(self) -> None:
        self._records: list[tuple[SensorRecord, float] | None] = []
        self._frames: deque[tuple[int, int]] = deque()
        """The index of each frame that is kept, and its pixels."""
        self._pixels, self._has_wheels = 0, False
        self._taken_at: dict[Stream, float] = {}

    @property
    def is_full(self) -> bool:
        limit = MAX_RECORDS if self._has_wheels else MAX_RECORDS_WITHOUT_WHEELS
        return len(self._records) > limit

    def __iter__(self) -> Iterator[tuple[SensorRecord, float]]:
        return ((_unloaded(kept[0]), kept[1]) for kept in self._records if kept)

    def add(self, record: SensorRecord, arrival_s: float) -> None:
        self._has_wheels |= (stream := stream_of(record)) == WHEELS
        if pixels := _pixels(record):
            if 0 < record.stamp - self._taken_at.get(stream, record.stamp) < FRAME_PERIOD_S:
                return
            self._taken_at[stream] = record.stamp
            self._frames.append((len(self._records), pixels))
            self._pixels += pixels
        self._records.append((_unloaded(record), arrival_s))
        while self._pixels > MAX_PIXELS:
            index, pixels = self._frames.popleft()
            self._records[index], self._pixels = None, self._pixels - pixels


def _pixels(record: SensorRecord) -> int:
    if isinstance(record, StereoFrame):
        return 2 * record.rig.width * record.rig.height
    camera = getattr(record, "camera", None)
    return camera.width * camera.height if camera else 0


def _unloaded(record: SensorRecord) -> SensorRecord:
    images: dict[str, Any] = {
        name: one.unloaded() for name, one in vars(record).items() if isinstance(one, LazyImage)
    }
    return replace(record, **images) if images else record
