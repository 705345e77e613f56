"""Learn when the beams were really fired, by the wheels' clock.

A base with its own computer can be a tenth of a second off, and some drivers list a clockwise
sweep last beam first. Either fault smears the walls whenever the robot turns.
"""

from salient_slam.core.observations.laser import LaserTiming

MAX_OFFSET_S = 0.3
# In (rad/s)^2 of changes in turn rate: what the first guess is worth, and how much is remembered.
PRIOR_WEIGHT, MAX_WEIGHT = 0.1, 20.0
MAX_TURN_ERROR = 0.2
# Votes on the order are differences in the share of inliers; this sum of them settles it.
DECISIVE = 0.4


class TimingLearner:
    def __init__(self) -> None:
        self.timing = LaserTiming()
        self._weight, self._votes = PRIOR_WEIGHT, 0.0

    @property
    def doubts_order(self) -> bool:
        return abs(self._votes) < DECISIVE

    def note_turn(self, turn_error: float, rate_change: float) -> None:
        """A late clock makes the laser's turn exceed the wheels' by the change in turn rate."""
        if abs(turn_error) < MAX_TURN_ERROR:
            self._weight = min(self._weight + rate_change**2, MAX_WEIGHT)
            offset_s = self.timing.offset_s + turn_error * rate_change / self._weight
            offset_s = float(min(max(offset_s, -MAX_OFFSET_S), MAX_OFFSET_S))
            self.timing = LaserTiming(offset_s, self.timing.is_reversed)

    def note_order(self, gain_if_swapped: float) -> None:
        self._votes += -gain_if_swapped if self.timing.is_reversed else gain_if_swapped
        self.timing = LaserTiming(self.timing.offset_s, self._votes > DECISIVE / 4)
