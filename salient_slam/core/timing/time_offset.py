"""Find a sensor's time offset, however large, by comparing its turns with the wheels'."""

import math
from collections import deque
from statistics import median

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track

MAX_OFFSET_S = 1.0
OFFSETS_S = np.arange(-100, 101) * MAX_OFFSET_S / 100
# Twice the log likelihood ratio by which another offset must beat the current one.
DECISIVE = 30.0
# No turn is known better than this. Steps that turn less at every offset tell nothing.
TURN_NOISE_RAD = 0.005
# In rad^2 of turns: the weight of the guess that the wheels' turn scale is 1.
SCALE_PRIOR_WEIGHT = 0.05
MEMORY_STEPS = 2000
# Between readings this many periods apart, interpolation would invent the turn.
GAP_PERIODS = 6


class TimeOffsetSearch:
    """Regresses the seen turns on the wheels' at every candidate offset."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, float, float]] = deque(maxlen=200)
        self._wheel_squares, self._products = np.zeros((2, len(OFFSETS_S)))
        self._seen_squares = self._count = 0.0

    def add(self, start: float, end: float, turn: float, wheels: Track) -> None:
        """A step is used once the wheels cover it at every offset."""
        self._waiting.append((start, end, turn))
        while self._waiting and len(wheels):
            start, end, turn = self._waiting[0]
            if end + MAX_OFFSET_S > wheels.stamps[-1]:
                return
            self._waiting.popleft()
            if _is_unbroken(wheels.stamps, start - MAX_OFFSET_S, end + MAX_OFFSET_S):
                before, after = (wheels.at(stamp - OFFSETS_S)[:, 2] for stamp in (start, end))
                self._accumulate(se2.wrap(after - before), turn)

    def better_than(self, late_s: float) -> float | None:
        """How late the sensor's stamps are, if the turns decisively contradict `late_s`."""
        costs = self._seen_squares - self._products**2 / (self._wheel_squares + 1e-12)
        costs = np.maximum(costs, 0) + (self._count + 1) * TURN_NOISE_RAD**2
        best = int(costs.argmin())
        ratio = float(np.interp(late_s, OFFSETS_S, costs) / costs[best])
        is_decisive = max(self._count - 2, 0) * math.log(ratio) > DECISIVE
        return float(OFFSETS_S[best]) if is_decisive and self._products[best] > 0 else None

    def turn_scale(self, late_s: float) -> float:
        """Seen turns over the wheels', at an offset."""
        products, squares = (
            np.interp(late_s, OFFSETS_S, sums) + SCALE_PRIOR_WEIGHT
            for sums in (self._products, self._wheel_squares)
        )
        return float(products / squares)

    def _accumulate(self, wheel_turns: Array, turn: float) -> None:
        if max(np.abs(wheel_turns).max(), abs(turn)) < 4 * TURN_NOISE_RAD:
            return
        kept = 1 - 1 / MEMORY_STEPS
        self._wheel_squares = kept * self._wheel_squares + wheel_turns**2
        self._products = kept * self._products + wheel_turns * turn
        self._seen_squares = kept * self._seen_squares + turn**2
        self._count = kept * self._count + 1


def _is_unbroken(stamps: Array, start: float, end: float) -> bool:
    first, last = stamps.searchsorted([start, end]).tolist()
    periods = np.diff(stamps[max(first - 1, 0) : last + 1]).tolist()
    return first > 0 and bool(max(periods) < GAP_PERIODS * median(periods))
