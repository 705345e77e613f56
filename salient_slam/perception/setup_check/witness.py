"""One sensor's evidence on the set-up: gathered until it is enough, and no longer."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from salient_slam.core.records import Mount, SensorRecord
from salient_slam.core.repairs import Stream
from salient_slam.core.timing.stamps import JUMP_S, LEAP_S
from salient_slam.perception.setup_check import hand_eye
from salient_slam.perception.setup_check.ego_motion import (
    GyroOdometer,
    LaserOdometer,
    Odometer,
    RangeCameraOdometer,
    Step,
)
from salient_slam.perception.setup_check.monocular import CeilingOdometer, ForwardOdometer
from salient_slam.perception.setup_check.stream_clock import StreamClock
from salient_slam.perception.setup_check.wheel_log import WheelLog

# While neither the sensor nor the wheels have moved for `IDLE_AFTER_S`, it is looked at this often.
IDLE_PERIOD_S, IDLE_AFTER_S = 0.7, 1.5
# Across a longer gap, a match with no guess is not to be trusted.
MAX_STEP_S = 1.0
MOVING = 0.01  # m and rad
MOVED, MOVED_STEPS = 1.0, 15
STEPS_PER_ALIGNMENT = 8
# What this many records have not revealed while the robot moved stays open.
MAX_RECORDS = 400
# A fault needs this many times the motion that a sound set-up does.
FAULT_SUPPORT = 2.0
# After this many steps, a robot that has only turned or only driven straight is judged by that.
PATIENCE_STEPS = 60
GROSS_SCALE = 1.18
# Skid-steer bases turn by as little as this share of what their wheels say.
USUAL_TURN_RATIOS = (0.56, 1.5)


class Kind(NamedTuple):
    odometer: Callable[[], Odometer]
    period_s: float
    is_metric: bool
    gross_offset_s: float
    """The filter finds smaller time offsets by itself, and likewise for `gross_angle_rad`."""
    gross_angle_rad: float = math.radians(9)


KINDS = {
    "laser": Kind(LaserOdometer, 0.18, True, 0.9),
    "stereo": Kind(RangeCameraOdometer, 0.18, True, 0.9),
    "depth": Kind(RangeCameraOdometer, 0.18, True, 0.9),
    "ceiling": Kind(CeilingOdometer, 0.15, False, 0.4),
    "forward": Kind(ForwardOdometer, 0.18, False, 0.4, math.radians(20)),
    "imu": Kind(GyroOdometer, 0.0, True, 0.4),
}


class Witness:
    def __init__(
        self, stream: Stream, mount: Mount, first_stamp: float, known_late_s: float
    ) -> None:
        self.stream, self.mount, self.known_late_s = stream, mount, known_late_s
        self.kind, self.clock = KINDS[stream.sensor], StreamClock(first_stamp)
        self.verdict: hand_eye.Alignment | None = None
        """The alignment, once it can be acted on."""
        self.foreign_lead_s: float | None = None
        """Its lead on the wheels, if that is too long for a latency or either clock is stuck."""
        self.is_done = False
        self.steps: deque[Step] = deque(maxlen=MAX_RECORDS)
        self._odometer = self.kind.odometer()
        self._taken_at = self._moved_at = -math.inf
        self._records = self._new_steps = 0

    @property
    def has_moved(self) -> bool:
        """Steadily, and further than anything that passes by could make it seem."""
        twists = [(*step.travel, *step.rotation) for step in self.steps if _moves(step)]
        return len(twists) >= MOVED_STEPS and math.hypot(*np.nansum(twists, axis=0)) > MOVED

    def add(self, record: SensorRecord, wheels: WheelLog, are_wheels_stuck: bool) -> bool:
        """`record` has its time for a stamp. Returns whether there is news."""
        self.clock.compare(record.stamp, wheels.stamp)
        is_news = self._note_lead(are_wheels_stuck or self.clock.is_stuck)
        for step in self._measure(record, wheels.stamp - wheels.moved_at < IDLE_AFTER_S):
            if step.end - step.start <= MAX_STEP_S:
                self._keep(step)
        is_last = self._records >= MAX_RECORDS
        if not is_last and self._new_steps < STEPS_PER_ALIGNMENT + len(self.steps) // 16:
            return is_news
        self.conclude(wheels, is_last)
        return True

    def conclude(self, wheels: WheelLog, is_last: bool) -> None:
        self._new_steps, self.is_done = 0, is_last
        if (lead_s := self.clock.lead_s) is None or len(self.steps) < STEPS_PER_ALIGNMENT:
            return
        expected_s = self.known_late_s if self.foreign_lead_s is None else self.foreign_lead_s
        found = hand_eye.align(
            self.steps, wheels, expected_s, self.kind.gross_offset_s, lead_s, self.kind.is_metric
        )
        if found is None:
            return
        if not (is_last or self._is_sound(found)):
            found = _well_supported(found)
        # Wheels that slip as the robot starts look like a late clock, until it turns.
        if found.is_clock_found and not found.turn_ratio:
            found = replace(found, ahead=None, is_clock_found=False)
        self.is_done |= _revealed(found) == (1 if self.stream.sensor == "imu" else 2)
        has_waited = sum(map(_moves, self.steps)) >= PATIENCE_STEPS
        if (self.is_done or has_waited) and _revealed(found) >= _revealed(self.verdict):
            self.verdict = found

    def _is_sound(self, found: hand_eye.Alignment) -> bool:
        """Whether all that has been revealed agrees with the description and with the wheels."""
        ratio, ahead = found.turn_ratio or 1, found.ahead or 1
        return bool(
            not found.is_clock_found
            and found.levelling[2, 2] == 1
            and USUAL_TURN_RATIOS[0] < ratio < USUAL_TURN_RATIOS[1]
            and abs(np.angle(ahead)) < self.kind.gross_angle_rad
            and (not self.kind.is_metric or abs(math.log(abs(ahead))) < math.log(GROSS_SCALE))
        )

    def _note_lead(self, is_stuck: bool) -> bool:
        before, lead_s = self.foreign_lead_s, self.clock.lead_s
        if lead_s is None or not (is_stuck or abs(lead_s) > LEAP_S):
            self.foreign_lead_s = None
        elif before is None or abs(lead_s - before) > JUMP_S:
            self.foreign_lead_s = lead_s
        return self.foreign_lead_s != before

    def _measure(self, record: SensorRecord, do_wheels_move: bool) -> list[Step]:
        elapsed = record.stamp - self._taken_at
        is_idle = not do_wheels_move and record.stamp - self._moved_at > IDLE_AFTER_S
        is_gyro = not self.kind.period_s
        if not is_gyro and 0 <= elapsed < (IDLE_PERIOD_S if is_idle else self.kind.period_s):
            return []
        self._taken_at = record.stamp
        if not 0 <= elapsed <= MAX_STEP_S:
            self._odometer = self.kind.odometer()
        steps = self._odometer.add(record)
        self._records += (len(steps) if is_gyro else 1) * (not is_idle)
        return steps

    def _keep(self, step: Step) -> None:
        """Of a long stand, only the beginning."""
        if _moves(step):
            self._moved_at = step.end
        if step.end - self._moved_at < IDLE_AFTER_S:
            self.steps.append(step)
            self._new_steps += 1


def _moves(step: Step) -> bool:
    return bool(np.nansum(np.square([step.travel, step.rotation])) > MOVING**2)


def _revealed(found: hand_eye.Alignment | None) -> int:
    return bool(found.turn_ratio) + bool(found.ahead) if found else 0


def _well_supported(found: hand_eye.Alignment) -> hand_eye.Alignment:
    return replace(
        found,
        turn_ratio=found.turn_ratio if found.turn_support >= FAULT_SUPPORT else None,
        ahead=found.ahead if found.travel_support >= FAULT_SUPPORT else None,
    )
