"""Thinning a stream of frames to a rate."""

import math

# Stamps jitter, so a frame that comes this little early still counts as due.
EARLY_SHARE = 0.9


class RateLimit:
    """Says which stamps are due. After a jump back in time the next one is."""

    def __init__(self, rate_hz: float) -> None:
        self.period_s = 1 / rate_hz
        self._taken_at = -math.inf

    def is_due(self, stamp: float) -> bool:
        return abs(stamp - self._taken_at) >= EARLY_SHARE * self.period_s

    def take(self, stamp: float) -> None:
        """Call once the frame has proved readable, so that a damaged one costs no turn."""
        self._taken_at = stamp
