"""Thinning a stream of frames to a rate."""

import math
from collections.abc import Callable

# Stamps jitter, so a frame that comes this little early still counts as due.
EARLY_SHARE = 0.9


class RateLimit:
    """Says which stamps are due. After a jump back in time the next one is."""

    def __init__(self, rate_hz: float | Callable[[], float]) -> None:
        """Give a function for a rate that may change."""
        self._rate_hz = rate_hz
        self._taken_at = -math.inf

    @property
    def period_s(self) -> float:
        return 1 / (self._rate_hz() if callable(self._rate_hz) else self._rate_hz)

    def is_due(self, stamp: float) -> bool:
        return abs(stamp - self._taken_at) >= EARLY_SHARE * self.period_s

    def take(self, stamp: float) -> None:
        """Count a frame as used. Call it after decoding, so that a damaged one does not count."""
        self._taken_at = stamp
