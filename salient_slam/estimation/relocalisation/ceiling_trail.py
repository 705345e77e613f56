"""Holds a hypothesis that rests on look-alike fixtures against the way that the robot came.

Two floors can have the same lamps on the same tiles. They differ in a vent or a detector, and
those do not move: if a mapped one is not there, the robot is elsewhere.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.observations.ceiling import LAMP, SIMILAR, similarity
from salient_slam.core.records import Observations
from salient_slam.estimation.landmarks.kinds.ceiling_features import Fixture
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.relocalisation.relocaliser import (
    NEEDED_EVIDENCE,
    Hypothesis,
    Nearby,
    update_hypothesis,
)

SPACING, LENGTH = 0.3, 150  # m and rad; frames
# A fixture is missing if the map has this many sightings of it, and this many frames lack it.
RELIABLE_SIGHTINGS, MIN_MISSES = 15, 4
MAX_MISSING_SHARE = 0.05
# It must be this far inside the widest view, which may be narrower than that of the map's camera.
VIEW_SHARE = 0.75
# A hypothesis that was refuted is tried again when its evidence has grown by this ratio.
RETRY_RATIO = 1.5


def is_dependable(landmark: Landmark) -> bool:
    """Whether it shows on every pass beneath it. A lamp may be switched off."""
    feature = landmark.feature
    if not isinstance(feature, Fixture) or landmark.sightings < RELIABLE_SIGHTINGS:
        return False
    return feature.pattern.period == math.inf and feature.looks["type"][0] != LAMP


class CeilingTrail:
    def __init__(self) -> None:
        self._frames: deque[tuple[Observations, Pose]] = deque(maxlen=LENGTH)

    def clear(self) -> None:
        self._frames.clear()

    def add(self, observations: Observations, pose: Pose) -> None:
        """`pose` is the filter's."""
        if not self._frames or math.hypot(*se2.between(self._frames[-1][1], pose)) > SPACING:
            self._frames.append((observations, pose))

    def refutes(self, hypothesis: Hypothesis, mapped: Sequence[Landmark], nearby: Nearby) -> bool:
        if hypothesis.evidence < RETRY_RATIO * hypothesis.refuted_at:
            return True
        if _rare_evidence(hypothesis, mapped) >= NEEDED_EVIDENCE:
            return False
        walker, misses = replace(hypothesis, matched={}, seen_at={}), Counter[int]()
        radii = [np.hypot(*seen.rows["slope"].T).max() for seen, _ in self._frames]
        for observations, pose in reversed(self._frames):
            missed = filter(is_dependable, update_hypothesis(walker, observations, pose, nearby))
            there, widest = se2.compose(walker.map_from_filter, pose), VIEW_SHARE * max(radii)
            misses.update(one.id for one in missed if _radius(one, there) < widest)
        matched = walker.matched | hypothesis.matched
        missing = sum(count >= MIN_MISSES and one not in matched for one, count in misses.items())
        found = sum(landmark.id in matched for landmark in mapped if is_dependable(landmark))
        if is_refuted := missing > MAX_MISSING_SHARE * found:
            hypothesis.refuted_at = hypothesis.evidence
        return is_refuted


def _radius(fixture: Landmark, pose: Pose) -> float:
    """In normalised coordinates, of a camera above the base."""
    return math.dist(fixture.feature.place(fixture.mean).xy, pose[:2]) * float(fixture.mean[4])


def _rare_evidence(hypothesis: Hypothesis, mapped: Sequence[Landmark]) -> float:
    """Of the other sensors alone, or of the fixtures alone, each shared among its look-alikes."""
    support = hypothesis.support
    others = sum(support.get(lm.id, 0.0) for lm in mapped if lm.kind != "ceiling")
    fixtures = [landmark for landmark in mapped if isinstance(landmark.feature, Fixture)]
    if not (used := [landmark for landmark in fixtures if landmark.id in support]):
        return others
    ours, everyone = (np.concatenate([f.feature.looks for f in of]) for of in (used, fixtures))
    twins = np.maximum((similarity(ours, everyone) >= SIMILAR).sum(axis=1), 1)
    return max(others, float(np.sum([support[one.id] for one in used] / twins)))
