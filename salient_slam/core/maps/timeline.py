"""How a run went from second to second: the pose's uncertainty, and which sensors were trusted."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from salient_slam.core.records import PoseEstimate

PERIOD_S = 1.0

Votes = Mapping[tuple[str, bool], int]
"""Numbers of measurements, by sensor and by whether they were used."""


@dataclass(frozen=True)
class Moment:
    stamp: float
    sigma_m: float
    """Of the position, as published."""
    votes: Votes
    """Since the moment before."""


class Timeline:
    """It has no moments while the robot is not localised."""

    def __init__(self) -> None:
        self.moments: list[Moment] = []
        self._totals: Counter[tuple[str, bool]] = Counter()

    def is_due(self, stamp: float) -> bool:
        return not self.moments or stamp >= self.moments[-1].stamp + PERIOD_S

    def add(self, estimate: PoseEstimate, totals: Votes) -> None:
        sigma_m = math.sqrt(max(estimate.covariance[:2, :2].trace(), 0))
        before, self._totals = self._totals, Counter(totals)
        self.moments.append(Moment(estimate.stamp, sigma_m, self._totals - before))
