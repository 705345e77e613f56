"""When a sensor contradicts dead reckoning, decide who is right by how many sources agree.

A person who walks ahead makes a camera say that the robot stands. A stall makes it say the same,
and is true. No source always wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array

# Wheels count 1. A sensor that sees several separate things outweighs them, unless another
# sensor backs them. One that sees a single body does not, however many sensors see that body.
WHEELS_WEIGHT, CONCLUSIVE_WEIGHT, INCONCLUSIVE_WEIGHT = 1.0, 1.5, 0.4
# The difference in squared Mahalanobis distance at which a source takes a side.
DECISIVE = 9.0
# Sensors are not synchronised, so a report is taken to hold for this long after its end.
HOLDS_S = 0.15


@dataclass(frozen=True, eq=False)
class Testimony:
    """How one sensor's view of a stretch differs from dead reckoning."""

    source: str
    start: float
    end: float
    difference: Array
    """Along the base's axes."""
    covariance: Array
    is_conclusive: bool

    @property
    def duration_s(self) -> float:
        return max(self.end - self.start, 1e-3)


class Arbiter:
    """Remembers each source's latest testimony."""

    def __init__(self) -> None:
        self._latest: dict[str, Testimony] = {}

    def note(self, testimony: Testimony) -> None:
        self._latest[testimony.source] = testimony

    def overrules(self, dissent: Testimony, gyro_objects: bool = False) -> bool:
        """Whether a sensor that contradicts dead reckoning is right."""
        against = WHEELS_WEIGHT * (1 + gyro_objects)
        support = CONCLUSIVE_WEIGHT if dissent.is_conclusive else INCONCLUSIVE_WEIGHT
        for other, share in self._concurrent(dissent):
            scale = other.duration_s / dissent.duration_s
            if_wheels = _distance(other.difference, other.covariance)
            if_dissent = _distance(
                other.difference - scale * dissent.difference,
                other.covariance + scale**2 * dissent.covariance,
            )
            if if_dissent - if_wheels > DECISIVE:
                against += share * (
                    CONCLUSIVE_WEIGHT if other.is_conclusive else INCONCLUSIVE_WEIGHT
                )
            elif if_wheels - if_dissent > DECISIVE and other.is_conclusive:
                support += share * CONCLUSIVE_WEIGHT
        return support > against

    def _concurrent(self, dissent: Testimony) -> Iterator[tuple[Testimony, float]]:
        """Other sources' testimonies, each with the share of the dissent's time that it covers."""
        for other in self._latest.values():
            overlap = min(other.end + HOLDS_S, dissent.end) - max(other.start, dissent.start)
            if other.source != dissent.source and overlap > 0:
                yield other, overlap / dissent.duration_s


def _distance(difference: Array, covariance: Array) -> float:
    return float(difference @ np.linalg.solve(covariance, difference))
