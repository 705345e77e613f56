"""Estimates the laser's time offset from the wheel odometry, and its beam order.

A base with its own computer can be a tenth of a second off, and some drivers list a clockwise sweep
last beam first. Either fault smears the walls whenever the robot turns.
"""

from salient_slam.core.observations.laser import LaserTiming

MAX_OFFSET_S = 0.3
# Recursive least squares weights, in (rad/s)^2 of change in turn rate: the prior's, and the cap.
PRIOR_WEIGHT, MAX_WEIGHT = 0.1, 20.0
MAX_TURN_ERROR = 0.2
# Votes on the order are differences in the share of inliers; this sum of them settles it.
DECISIVE_ORDER_VOTES = 0.4


class TimingEstimator:
    def __init__(self) -> None:
        self.timing = LaserTiming()
        self._weight, self._votes = PRIOR_WEIGHT, 0.0

    @property
    def is_order_undecided(self) -> bool:
        return abs(self._votes) < DECISIVE_ORDER_VOTES

    def note_turn(self, turn_error: float, rate_change: float) -> None:
        """Update the offset: laser turn minus wheel turn is its error times the rate change."""
        if abs(turn_error) < MAX_TURN_ERROR:
            self._weight = min(self._weight + rate_change**2, MAX_WEIGHT)
            offset_s = self.timing.offset_s + turn_error * rate_change / self._weight
            offset_s = float(min(max(offset_s, -MAX_OFFSET_S), MAX_OFFSET_S))
            self.timing = LaserTiming(offset_s, self.timing.is_reversed)

    def note_order(self, gain_if_swapped: float) -> None:
        self._votes += -gain_if_swapped if self.timing.is_reversed else gain_if_swapped
        self.timing = LaserTiming(self.timing.offset_s, self._votes > DECISIVE_ORDER_VOTES / 4)
