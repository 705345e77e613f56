"""Keeps the stamps of a bag running forwards."""

from collections import Counter, defaultdict

from salient_slam.core.records import Odometry, SensorRecord
from salient_slam.core.timing.stamps import StampGate, Verdict

WILD_LEAP_S = 60.0
"""A stamp that gains less than this on the recorder's clock is that of a slow sensor."""


class ForwardOnly:
    """Leaves out what is stamped in a time that has been mapped already.

    A bag that loops only repeats itself. After a clock was set back the robot is somewhere else,
    and its scans must not be drawn at the poses that those stamps had the first time.
    """

    def __init__(self) -> None:
        self._gates: dict[object, StampGate] = defaultdict(StampGate)
        self._leads_s: dict[object, float] = {}
        """For each sensor, the last stamp less the time it was recorded at."""
        self._counts: Counter[Verdict] = Counter()
        self._first_jump: tuple[float, float] | None = None

    def admits(self, record: SensorRecord, time_s: float) -> bool:
        """`time_s` is when it was recorded."""
        kind = type(record), "" if isinstance(record, Odometry) else record.mount.frame
        lead_s = record.stamp - time_s
        verdict = self._gates[kind].judge(record.stamp)
        if verdict is Verdict.LEAP and lead_s < self._leads_s[kind] + WILD_LEAP_S:
            verdict = Verdict.ONWARD
        if verdict is Verdict.ONWARD:
            self._leads_s[kind] = lead_s
        elif verdict is Verdict.BEHIND and not self._first_jump:
            self._first_jump = time_s, self._gates[kind].newest - record.stamp
        self._counts[verdict] += 1
        return verdict is Verdict.ONWARD

    def notes(self) -> list[str]:
        notes = []
        if self._first_jump:
            time_s, jump_s = self._first_jump
            notes.append(
                f"Stamps jump back by {jump_s:.1f} s at {time_s:.1f} s: the bag loops, or a clock "
                f"was set. Skipped {self._counts[Verdict.BEHIND]} message(s) of that past. "
                f"To add them to this map, run again with --map and --start {time_s + 1:.0f}."
            )
        if count := self._counts[Verdict.LEAP]:
            notes.append(f"Skipped {count} message(s) stamped far in the future. Check the clock.")
        return notes
