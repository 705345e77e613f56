"""Detects tracking loss: there are observations, but not of the expected landmarks."""

import math

from salient_slam.estimation.filter.ekf import Outcome
from salient_slam.estimation.motion.relative_motion import RelativeMotion

# Tracking is lost after both of these. Occlusion by a passer-by is shorter.
LOST_AFTER_FRAMES = 8
LOST_AFTER_S = 1.5
MIN_EXPECTED = 2
# A sensor that has followed the motion up to this long ago still does.
FOLLOWING_S = 1.0
SAME_STAMP_S = 1e-3


class TrackingMonitor:
    """Counts the frames that contradict the map, until one agrees with it again."""

    def __init__(self) -> None:
        self.since = math.inf
        """The stamp of the last frame that agreed, while later ones do not."""
        self.first_new_id = 0
        """Landmarks from this id on were added since then, so matching them is no agreement."""
        self.is_lost = False
        self._agreed_at, self._contradictions = -math.inf, 0
        self._followed: dict[str, tuple[float, float]] = {}  # by source: from when until when

    def note_step(self, step: RelativeMotion) -> None:
        if step.is_accepted:
            since, until = self._followed.get(step.source, (step.start, step.start))
            is_chained = step.start < until + SAME_STAMP_S
            self._followed[step.source] = since if is_chained else step.start, step.end

    def is_unbroken(self, stamp: float) -> bool:
        """Whether a sensor has followed the motion ever since before the doubt: then no kidnap."""
        spans = self._followed.values()
        return any(a < self.since - FOLLOWING_S and b > stamp - FOLLOWING_S for a, b in spans)

    def clear(self, stamp: float, next_id: int) -> None:
        self.since, self.is_lost, self._contradictions = math.inf, False, 0
        self._agreed_at, self.first_new_id = stamp, next_id

    def update(self, outcome: Outcome, next_id: int) -> None:
        if len(outcome.matches) >= MIN_EXPECTED and outcome.longest_unseen < outcome.stamp:
            since, until = self._followed.get(outcome.kind, (outcome.stamp, -math.inf))
            is_chained = outcome.longest_unseen < until + SAME_STAMP_S
            self._followed[outcome.kind] = since if is_chained else outcome.stamp, outcome.stamp
        in_doubt = self.since < math.inf
        seen = sum(
            not in_doubt or match.landmark.id < self.first_new_id for match in outcome.matches
        )
        if seen and 2 * seen >= min(outcome.missed, outcome.novelties):
            self.clear(outcome.stamp, next_id)
        elif (outcome.missed >= MIN_EXPECTED and outcome.novelties) or (
            in_doubt and len(outcome.matches) + outcome.novelties >= MIN_EXPECTED
        ):
            self.contradict(outcome.stamp)

    def contradict(self, stamp: float) -> None:
        self.since = min(self.since, max(self._agreed_at, stamp - LOST_AFTER_S))
        self._contradictions += 1
        if self._contradictions >= LOST_AFTER_FRAMES and stamp - self.since > LOST_AFTER_S:
            self.is_lost = True

    def give_up(self, stamp: float) -> None:
        self.since, self.is_lost = min(self.since, stamp), True
