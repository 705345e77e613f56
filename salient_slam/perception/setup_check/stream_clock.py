"""What the stamps of a stream say before anything has moved."""

import math
import statistics
from collections import deque

# Stamps are stuck if they are all the same for this many records and this long.
STUCK_RECORDS, STUCK_S = 5, 1.0
MIN_LEADS, KEPT_LEADS = 5, 25


class StreamClock:
    def __init__(self, first_stamp: float) -> None:
        self.first_stamp = first_stamp
        self.is_running = self.is_stuck = False
        self._repeats, self._repeated_since = 0, math.nan
        self._leads_s: deque[float] = deque(maxlen=KEPT_LEADS)
        self._wheels_stamp = -math.inf

    def time_of(self, stamp: float, arrival_s: float) -> float | None:
        """A record's stamp or, if those are stuck, its arrival. None until it is known which."""
        if not math.isfinite(stamp):
            return None
        if self.is_running or stamp != self.first_stamp:
            self.is_running, self.is_stuck = True, False
            return stamp
        self._repeats += 1
        if math.isnan(self._repeated_since):
            self._repeated_since = arrival_s
        if self._repeats >= STUCK_RECORDS and arrival_s - self._repeated_since > STUCK_S:
            self.is_stuck = True
        return arrival_s if self.is_stuck else None

    def compare(self, time_s: float, wheels_stamp: float) -> None:
        """`wheels_stamp` is the newest when a record arrives. It counts only if it is fresh."""
        if wheels_stamp > self._wheels_stamp:
            self._leads_s.append(time_s - wheels_stamp)
        self._wheels_stamp = wheels_stamp

    @property
    def lead_s(self) -> float | None:
        """How far it is ahead of the wheels on arrival: its clock's offset less its latency."""
        return statistics.median(self._leads_s) if len(self._leads_s) >= MIN_LEADS else None
