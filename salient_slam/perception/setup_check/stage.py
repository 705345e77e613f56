"""The set-up check: sensor records in; repairs and warnings out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.records import Mount, Odometry, SensorRecord
from salient_slam.core.repairs import WHEELS, Repair, Stream, stream_of
from salient_slam.core.schema import setting
from salient_slam.perception.setup_check import advice
from salient_slam.perception.setup_check.diagnosis import diagnose
from salient_slam.perception.setup_check.stream_clock import StreamClock
from salient_slam.perception.setup_check.wheel_log import WheelLog
from salient_slam.perception.setup_check.witness import KINDS, Witness


@dataclass(frozen=True)
class SetupCheckSettings:
    """The check of the first metres for gross faults of mounts, clocks and wheels."""

    enabled: bool = setting(True, "Find such faults from the motion, and work around them.")

    def sensors(self, uses_imu: bool) -> set[str]:
        """Those to check."""
        return {name for name in KINDS if self.enabled and (uses_imu or name != "imu")}


class SetupCheck:
    """Give it the records as they came, in order of arrival. It needs wheel odometry."""

    def __init__(
        self,
        known: Sequence[SensorCalibration] = (),
        known_wheels: Mapping[str, float] | None = None,
        sensors: Collection[str] = tuple(KINDS),
    ) -> None:
        """What an earlier calibration knows is no fault. Only `sensors` are checked."""
        self.repairs: tuple[Repair, ...] = ()
        """Replaced only when they change by more than the filter can absorb."""
        self.warnings: tuple[str, ...] = ()
        self._known = {one.frame: one for one in known}
        self._known_wheels, self._sensors = known_wheels or {}, sensors
        self._wheels = WheelLog()
        self._wheel_clock: StreamClock | None = None
        self._witnesses: dict[Stream, Witness] = {}
        self._calibrated: dict[Stream, Repair] = {}
        """Each stream's rotation by the earlier calibration; none unless that is gross."""

    @property
    def is_settled(self) -> bool:
        """Whether every sensor heard so far has been judged."""
        return bool(self._witnesses) and all(one.is_done for one in self._witnesses.values())

    @property
    def assumed_frames(self) -> set[str]:
        """Those that neither TF, the settings nor an earlier calibration place."""
        witnesses = self._witnesses.values()
        return {one.mount.frame for one in witnesses if one.mount.is_assumed} - self._known.keys()

    def add(self, record: SensorRecord, arrival_s: float) -> None:
        """`arrival_s` is on any clock that runs. It serves for streams whose stamps do not."""
        if isinstance(record, Odometry):
            self._add_odometry(record, arrival_s)
            return
        if (stream := stream_of(record)).sensor not in self._sensors:
            return
        witness = self._witnesses.get(stream) or self._enrol(stream, record.mount, record.stamp)
        if witness.mount.is_assumed and not record.mount.is_assumed:  # TF has come late.
            witness = self._enrol(stream, record.mount, record.stamp)
        if witness.is_done or (time_s := witness.clock.time_of(record.stamp, arrival_s)) is None:
            return
        if self._wheel_clock is None or np.isinf(self._wheels.stamp):
            return
        timed = replace(record, stamp=time_s, mount=self._calibrated[stream].mount(record.mount))
        try:
            is_news = witness.add(timed, self._wheels, self._wheel_clock.is_stuck)
        except InputError:  # A damaged frame, which its own stage reports.
            return
        if is_news:
            self._judge()

    def finish(self) -> None:
        """Judge by what there is."""
        for witness in self._witnesses.values():
            if not witness.is_done:
                witness.conclude(self._wheels, is_last=True)
        self._judge()

    def _add_odometry(self, odometry: Odometry, arrival_s: float) -> None:
        self._wheel_clock = self._wheel_clock or StreamClock(odometry.stamp)
        time_s = self._wheel_clock.time_of(odometry.stamp, arrival_s)
        if time_s is not None and not self.is_settled:
            self._wheels.add(Odometry(time_s, odometry.odom_from_base))

    def _enrol(self, stream: Stream, mount: Mount, stamp: float) -> Witness:
        known, repair = self._known.get(stream.frame), Repair(stream)
        if known and stream.sensor != "imu":
            turn = known.base_from_sensor[:3, :3] @ mount.base_from_sensor[:3, :3].T
            rotation = Rotation.from_matrix(turn)
            if rotation.magnitude() > KINDS[stream.sensor].gross_angle_rad:
                repair = Repair(stream, rotation=tuple(rotation.as_rotvec().tolist()))
        self._calibrated[stream] = repair
        late_s = known.stamps_late_s if known else 0.0
        mount = replace(repair.mount(mount), is_assumed=mount.is_assumed)
        witness = self._witnesses[stream] = Witness(stream, mount, stamp, late_s)
        self._judge()
        return witness

    def _judge(self) -> None:
        witnesses = list(self._witnesses.values())
        found = diagnose(witnesses, self._wheel_clock or StreamClock(0.0), self._known_wheels)
        repairs = tuple(one for one in map(self._with_known, found) if one != Repair(one.stream))
        is_same = len(repairs) == len(self.repairs) and all(
            map(Repair.resembles, repairs, self.repairs)
        )
        if not is_same:
            self.repairs = repairs
        is_confirmed = sum(one.verdict is not None for one in witnesses) > 1
        warnings = list(advice.on_wheels(found[0], is_confirmed))
        for repair, witness in zip(found[1:], witnesses, strict=True):
            warnings += advice.on_sensor(repair, witness.mount, is_confirmed)
        if self._are_wheels_missed(witnesses):
            warnings.append(advice.WHEELS_NEVER_COUNTED)
        self.warnings = tuple(warnings)

    def _are_wheels_missed(self, witnesses: Sequence[Witness]) -> bool:
        """Where a laser or a range camera stands in for frozen wheels, `FrozenWheels` tells."""
        has_stand_in = any(one.kind.is_metric and one.stream.sensor != "imu" for one in witnesses)
        have_counted = np.isfinite(self._wheels.moved_at)
        return not (has_stand_in or have_counted) and any(one.has_moved for one in witnesses)

    def _with_known(self, repair: Repair) -> Repair:
        if repair.stream == WHEELS or not any((known := self._calibrated[repair.stream]).rotation):
            return repair
        both = Rotation.from_matrix(repair.matrix @ known.matrix)
        return replace(repair, rotation=tuple(both.as_rotvec().tolist()))
