"""Classifies the stamps of a stream: in order, an outlier, or a jump back in time."""

import math
from enum import Enum, auto

JUMP_S = 2.0
"""Working sensors never arrive out of order by this much."""
LEAP_S = 30.0
"""Working sensors never pause this long. Real logs have gaps of half that in all streams."""


class Verdict(Enum):
    ONWARD = auto()
    LEAP = auto()
    """Far ahead. Only the next stamp can tell a wild one from a sensor that is back."""
    BEHIND = auto()
    """Time has jumped back, and has not yet caught up with what came before."""


class StampGate:
    """Judges each stamp of one stream."""

    def __init__(self) -> None:
        self.newest = -math.inf
        self.leaps = 0
        self._suspect = math.inf
        self._leapt_from = self._leapt_to = -math.inf
        self._is_behind = False

    def judge(self, stamp: float) -> Verdict:
        suspect, self._suspect = self._suspect, math.inf
        if math.isfinite(self.newest) and stamp > self.newest + LEAP_S:
            self._suspect = stamp
            if stamp <= suspect:
                self.leaps += 1
                return Verdict.LEAP
        if stamp > self.newest + JUMP_S:
            self._leapt_from, self._leapt_to = self.newest, stamp
        elif stamp < self.newest - JUMP_S:
            if stamp > self._leapt_from and self.newest - self._leapt_to < JUMP_S:
                self.newest = self._leapt_to = -math.inf  # The leap just believed was wild too.
            else:
                self._is_behind = True
        if stamp > self.newest:
            self.newest, self._is_behind = stamp, False
        return Verdict.BEHIND if self._is_behind else Verdict.ONWARD
