"""Workarounds for a grossly wrong set-up, applied to records before any stage sees them."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import TIME_OFFSET, SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
    Mount,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)

# Repairs that differ by less than these leave the filter the same work.
SAME_CLOCK_S, SAME_ROTATION_RAD, SAME_SCALE = 0.15, math.radians(5), 0.05
# A reading this much nearer to the origin than to the one before is a restart of the driver.
RESTART_SHARE = 0.3
KEPT_READINGS = 1000
_CAMERAS = ("stereo", "depth", "forward")
_SENSORS = {Imu: "imu", Scan: "laser", CeilingFrame: "ceiling", ForwardFrame: "forward"}


class Stream(NamedTuple):
    """The records of one sensor."""

    sensor: str
    frame: str


WHEELS = Stream("wheels", "")


def stream_of(record: SensorRecord) -> Stream:
    if isinstance(record, Odometry):
        return WHEELS
    sensor = record.sensor if isinstance(record, StereoFrame) else _SENSORS[type(record)]
    return Stream(sensor, record.mount.frame)


@dataclass(frozen=True)
class Repair:
    """What is done to one stream. The defaults do nothing."""

    stream: Stream
    is_stuck: bool = False
    """Its stamps stand still, so the time of arrival takes their place."""
    late_s: float = 0.0
    """Taken off its stamps."""
    rotation: tuple[float, ...] = (0.0, 0.0, 0.0)
    """A rotation vector along the base's axes, which turns the mount about its own origin."""
    ends_with_tf: bool = False
    """The rotation is that of an assumed mount, so it does not apply once TF gives the real one."""
    travel_scale: float = 1.0
    """Of the wheels, as is `turn_scale`."""
    turn_scale: float = 1.0
    is_set_aside: bool = False
    holds_position: bool = False
    """An assumed position is taken as described, since the sensor sees too little to find it."""

    @cached_property
    def matrix(self) -> Array:
        return np.asarray(Rotation.from_rotvec(self.rotation).as_matrix())

    @property
    def moves_stamps(self) -> bool:
        return self.is_stuck or bool(self.late_s)

    def resembles(self, other: "Repair") -> bool:
        kinds = [(r.stream, r.is_stuck, r.is_set_aside, r.holds_position) for r in (self, other)]
        scales = [(one.travel_scale, one.turn_scale) for one in (self, other)]
        return bool(
            kinds[0] == kinds[1]
            and abs(self.late_s - other.late_s) < SAME_CLOCK_S
            and Rotation.from_matrix(self.matrix @ other.matrix.T).magnitude() < SAME_ROTATION_RAD
            and np.allclose(scales[0], scales[1], rtol=SAME_SCALE)
        )

    def mount(self, described: Mount) -> Mount:
        """A mount that had to be turned is only assumed: its position may be as wrong."""
        if not any(self.rotation) or (self.ends_with_tf and not described.is_assumed):
            return described
        turned = described.base_from_sensor.copy()
        turned[:3, :3] = self.matrix @ turned[:3, :3]
        return replace(described, base_from_sensor=turned, is_assumed=True)


def repairs_json(repairs: Iterable[Repair]) -> str:
    """Empty for none."""
    return json.dumps(entries) if (entries := [asdict(one) for one in repairs]) else ""


def repairs_from_json(text: str) -> list[Repair]:
    try:
        repairs = []
        for entry in json.loads(text or "[]"):
            stream, rotation = Stream(*map(str, entry.pop("stream"))), entry.pop("rotation")
            one = Repair(stream, rotation=tuple(rotation), **entry)
            if not np.isfinite(
                [one.late_s, one.travel_scale, one.turn_scale, *one.matrix[0]]
            ).all():
                raise ValueError
            repairs.append(one)
        return repairs
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("the message is not from setup_check. Publish nothing there") from None


class Repairer:
    """Applies repairs to records, which must come in their order of arrival."""

    def __init__(self, repairs: Iterable[Repair] = ()) -> None:
        self.repairs = {one.stream: one for one in repairs}
        self._wheels: tuple[Pose, Pose] | None = None
        """The last reading, as it came and as it was repaired."""
        self._as_sent: dict[bytes, Pose] = {}

    def apply(self, record: SensorRecord, arrival_s: float) -> SensorRecord | None:
        """None for a record that is set aside. `arrival_s` may be NaN if it is not known."""
        if not self.repairs or (repair := self._repair_of(stream_of(record))) is None:
            return record
        stamp = (arrival_s if repair.is_stuck else record.stamp) - repair.late_s
        if repair.is_set_aside or math.isnan(stamp):
            return None
        if isinstance(record, Odometry):
            return Odometry(stamp, self._rescaled(record.odom_from_base, repair))
        return replace(record, stamp=stamp, mount=repair.mount(record.mount))

    def mount(self, described: Mount) -> Mount:
        """For a mount that is looked up in TF again."""
        for stream, repair in self.repairs.items():
            if stream.frame == described.frame and any(repair.rotation):
                return repair.mount(described)
        return described

    def held(self, mount: Mount) -> Mount:
        """For the estimator, which gives wide priors to any mount that is assumed."""
        is_held = any(r.holds_position for s, r in self.repairs.items() if s.frame == mount.frame)
        return replace(mount, is_assumed=False) if is_held else mount

    def as_sent(self, odom_from_base: Pose) -> Pose:
        """The driver's own reading, for a recent one that was repaired."""
        return self._as_sent.get(odom_from_base.tobytes(), odom_from_base)

    def with_clocks(self, sensors: Sequence[SensorCalibration]) -> list[SensorCalibration]:
        """The calibration of repaired streams, with the time offsets of the stamps as sent."""
        wheels, told = self.repairs.get(WHEELS, Repair(WHEELS)), []
        for sensor in sensors:
            stream, errors = Stream(sensor.sensor, sensor.frame), sensor.errors.copy()
            repair = self.repairs.get(stream, Repair(stream))
            if not (repair.is_stuck or wheels.is_stuck):
                errors[TIME_OFFSET] += repair.late_s - wheels.late_s
            told.append(replace(sensor, errors=errors))
        return told

    def _repair_of(self, stream: Stream) -> Repair | None:
        """The left camera of a pair may also be read as a single one."""
        sensors = (stream.sensor, *(_CAMERAS if stream.sensor == "forward" else ()))
        return next(
            filter(None, (self.repairs.get(Stream(s, stream.frame)) for s in sensors)), None
        )

    def _rescaled(self, reading: Pose, repair: Repair) -> Pose:
        if repair.travel_scale == repair.turn_scale == 1 or not np.isfinite(reading).all():
            return reading
        before, repaired = self._wheels or (reading, reading)
        if math.hypot(*reading) < RESTART_SHARE * math.hypot(*se2.between(before, reading)):
            before = repaired = np.zeros(3)
        x, y, turn = se2.between(before, reading).tolist()
        chord = se2.rotation((repair.turn_scale - 1) * turn / 2) @ (x, y) * repair.travel_scale
        repaired = se2.compose(repaired, np.append(chord, repair.turn_scale * turn))
        self._wheels, self._as_sent[repaired.tobytes()] = (reading, repaired), reading
        if len(self._as_sent) > KEPT_READINGS:
            del self._as_sent[next(iter(self._as_sent))]
        return repaired
