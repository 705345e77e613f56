"""When records arrived, told from nothing but their order and the clocks that run."""

import math
from collections.abc import Hashable

# Arrivals are as coarse as the stream that tells the time. A line through this many smooths them.
SMOOTHED_RECORDS = 30
# A record this many periods off that line, and this long, follows a pause.
PAUSE_PERIODS, PAUSE_S = 3.0, 0.4


class ArrivalClock:
    """Goes by the `preferred` stream or, until that runs, by the first one that does."""

    def __init__(self, preferred: Hashable) -> None:
        self._preferred = preferred
        self._leader: Hashable | None = None
        self._now, self._offset_s = math.nan, 0.0
        self._stamps: dict[Hashable, float] = {}
        self._lines: dict[Hashable, _Line] = {}

    def arrival_s(self, stream: Hashable, stamp: float) -> float:
        """NaN until some stream's stamps have advanced."""
        previous, self._stamps[stream] = self._stamps.get(stream, stamp), stamp
        may_lead = self._leader is None or stream == self._preferred
        if stamp > previous and may_lead and stream != self._leader:
            self._offset_s = 0.0 if self._leader is None else stamp - self._now
            self._leader = stream
        if stream == self._leader and math.isfinite(stamp):
            self._now = stamp - self._offset_s
        if stamp != previous or math.isnan(self._now):
            return self._now
        return self._lines.setdefault(stream, _Line()).smoothed(self._now)


class _Line:
    """An alpha-beta filter, with the gains of least squares."""

    def __init__(self) -> None:
        self._count, self._time_s, self._period_s = 0, 0.0, 0.0

    def smoothed(self, time_s: float) -> float:
        error_s = time_s - self._time_s - self._period_s
        if not self._count or abs(error_s) > PAUSE_PERIODS * self._period_s + PAUSE_S:
            self._count, self._time_s = max(self._count, 1), time_s
            return time_s
        count = self._count = min(self._count + 1, SMOOTHED_RECORDS)
        weight = 2 / (count * (count + 1))
        self._time_s += self._period_s + (2 * count - 1) * weight * error_s
        self._period_s += 3 * weight * error_s
        return self._time_s
