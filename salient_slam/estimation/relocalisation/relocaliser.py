"""Global relocalisation by multi-hypothesis tracking.

Each kind of landmark proposes poses from one frame. Each hypothesis is then tracked through the
next frames of all sensors. It is accepted once it has matched enough distinct landmarks, few
observations are left unexplained, and no other hypothesis comes close.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.gaussian import Gaussian, stack
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.data_association import (
    associate_matches,
    fixed_landmark_innovation,
    without_duplicates,
)
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.kinds.ceiling_features import repeats
from salient_slam.estimation.landmarks.landmark import Landmark, Match

# To be accepted, a hypothesis needs this sum of `Match.evidence` (one poster stays far below it),
# this lead over its rivals, this many frames with a match, and this share of explained
# observations.
NEEDED_EVIDENCE = 4.0
NEEDED_LEAD = 1.5
NEEDED_FRAMES = 4
NEEDED_SHARE = 0.55
# Shares of explained observations: from the first a hypothesis is a rival, and at or below the
# second it is dropped.
RIVAL_SHARE = 0.45
PRUNE_SHARE = 0.3
# A landmark that was seen from this near but is not matched counts against a hypothesis. It weighs
# less than an unexplained observation, as it may be occluded. Part of a pattern weighs the same.
VIEW_REACH_M, MISS_WEIGHT = 0.5, 0.4
# Landmarks closer than this count once: they may be parts of one object with a copy elsewhere.
SAME_OBJECT_M = 0.7
MAX_HYPOTHESES = 4
FORGET_AFTER_S = 4.0
SAME_POSE = np.array([0.5, 0.5, 0.3])
DRIFT_SIGMAS = np.array([0.03, 0.03, 0.02])  # from one frame to the next
# What is left of a camera's errors in one frame, by `calibration.PARAMETERS`.
CAMERA_SIGMAS = np.array([0, 0, 0, 0, 0.02, 0.02, 0.005, 0.1])

LINES = -1

Nearby = Callable[[str, Pose], list[Landmark]]


@dataclass(eq=False)
class Hypothesis:
    """That the filter's frame lies at `map_from_filter`."""

    map_from_filter: Pose
    covariance: Array
    """Of the robot's pose in the map."""
    kind: str
    """Of the observations that it came from."""
    born: float
    last_match: float
    frames: int = 0
    explained: float = 0
    unexplained: float = 0
    matched: dict[int, tuple[Array | None, float]] = field(default_factory=dict)
    """The matched landmarks by id: position (None for a line) and evidence."""
    seen_at: dict[int, float] = field(default_factory=dict)
    """By id: each matched landmark's `last_seen` stamp."""
    reported: float = 0.0
    """Its evidence when `Relocaliser.news` last had it."""
    refuted_at: float = 0.0
    """Its evidence when it was last refuted."""

    @property
    def share(self) -> float:
        return self.explained / max(self.explained + self.unexplained, 1)

    @property
    def support(self) -> dict[int, float]:
        """The evidence by landmark. Lines share one entry, as most buildings have right angles."""
        places: list[Array] = []
        support = {LINES: 0.0}
        for number, (xy, weight) in sorted(self.matched.items(), key=lambda e: (-e[1][1], e[0])):
            if xy is None:
                support[LINES] = min(support[LINES] + weight, NEEDED_EVIDENCE / 4)
            elif all(math.dist(xy, other) > SAME_OBJECT_M for other in places):
                places.append(xy)
                support[number] = weight
        return support

    @property
    def evidence(self) -> float:
        return sum(self.support.values())


class Relocaliser:
    """Keeps a few hypotheses. It never changes the map."""

    def __init__(self) -> None:
        self.hypotheses: list[Hypothesis] = []

    def clear(self) -> None:
        self.hypotheses = []

    def guess(self, observations: Observations, pose: Pose, landmarks: Sequence[Landmark]) -> None:
        """Start hypotheses from a frame taken at the filter's `pose`."""
        state = _observer_state(observations.kind, np.zeros(3), np.zeros((3, 3)))
        model = FRAME_MODELS[observations.kind](observations, *state)
        for found, covariance in model.locate(landmarks):
            if not any(
                _is_same(found, se2.compose(h.map_from_filter, pose)) for h in self.hypotheses
            ):
                shift, stamp = se2.compose(found, se2.inverse(pose)), observations.stamp
                self.hypotheses.append(
                    Hypothesis(shift, covariance, observations.kind, stamp, stamp)
                )

    def follow(self, observations: Observations, pose: Pose, nearby: Nearby) -> Hypothesis | None:
        """Update all hypotheses with a frame. Returns the one that is now accepted, if any."""
        for hypothesis in self.hypotheses:
            update_hypothesis(hypothesis, observations, pose, nearby)
        alive = [
            h
            for h in self.hypotheses
            if h.frames
            and h.share > PRUNE_SHARE
            and observations.stamp - h.last_match < FORGET_AFTER_S
        ]
        self.hypotheses = []
        for hypothesis in sorted(alive, key=lambda h: -h.evidence * h.share):
            place = se2.compose(hypothesis.map_from_filter, pose)
            others = (se2.compose(h.map_from_filter, pose) for h in self.hypotheses)
            if len(self.hypotheses) < MAX_HYPOTHESES and not any(
                _is_same(place, o) for o in others
            ):
                self.hypotheses.append(hypothesis)
        if not self.hypotheses:
            return None
        best, *rivals = self.hypotheses
        needed = max(
            [
                NEEDED_EVIDENCE,
                *(rival.evidence + NEEDED_LEAD for rival in rivals if rival.share >= RIVAL_SHARE),
            ]
        )
        is_certain = best.evidence >= needed and best.frames >= NEEDED_FRAMES
        return best if is_certain and best.share >= NEEDED_SHARE else None

    def news(self) -> list[tuple[Hypothesis, dict[int, float]]]:
        """The sound hypotheses that have gained evidence, with their support. The weakest first."""
        news = []
        for hypothesis in reversed(self.hypotheses):
            if hypothesis.frames >= NEEDED_FRAMES and hypothesis.share >= NEEDED_SHARE:
                support = hypothesis.support
                if (evidence := sum(support.values())) > hypothesis.reported:
                    hypothesis.reported = evidence
                    news.append((hypothesis, support))
        return news


def _is_same(first: Pose, second: Pose) -> bool:
    return bool((np.abs(se2.between(first, second)) < SAME_POSE).all())


def _observer_state(kind: str, pose: Pose, covariance: Array) -> tuple[Array, Array]:
    variances = CAMERA_SIGMAS[list(FRAME_MODELS[kind].camera_errors)] ** 2
    joint = np.diag(np.concatenate([np.zeros(3), variances]))
    joint[:3, :3] = covariance
    return np.concatenate([pose, np.zeros(len(variances))]), joint


def update_hypothesis(
    hypothesis: Hypothesis, observations: Observations, pose: Pose, nearby: Nearby
) -> set[Landmark]:
    """Returns the landmarks that the frame should have shown, but did not."""
    kind, found = observations.kind, se2.compose(hypothesis.map_from_filter, pose)
    prior = hypothesis.covariance + np.diag(DRIFT_SIGMAS**2)
    landmarks, accepted = nearby(kind, found), list[Match]()
    # A rough guess is too far off for one linearisation.
    for _ in range(1 if hypothesis.frames > 1 else 2):
        state = Gaussian()
        observer = state.add(*_observer_state(kind, found, prior))
        model = FRAME_MODELS[kind](observations, state.mean[observer], state.marginal(observer))
        candidates = [
            (m, fixed_landmark_innovation(m, state, observer)) for m in model.matches(landmarks)
        ]
        association = associate_matches(
            state, without_duplicates(candidates), observer[:3], slip=None
        )
        accepted = [match for match, _ in association.accepted]
        if not accepted:
            break
        state.update(stack([innovation for _, innovation in association.accepted]), observer[2])
        found = state.mean[observer[:3]]

    hypothesis.map_from_filter = se2.compose(found, se2.inverse(pose))
    hypothesis.covariance = state.marginal(observer[:3])
    hypothesis.explained += sum(1 if match.evidence else MISS_WEIGHT for match in accepted)
    novelties = model.discoveries(accepted, state.mean[observer])
    hypothesis.unexplained += sum(MISS_WEIGHT if repeats(new.feature) else 1 for new in novelties)
    reach = np.array([VIEW_REACH_M, VIEW_REACH_M, model.turn_reach])
    missed = set(compress(landmarks, viewpoints.expected(landmarks, found, reach)))
    missed -= {match.landmark for match in accepted}
    hypothesis.unexplained += MISS_WEIGHT * len(missed)
    if accepted:
        hypothesis.frames += 1
        hypothesis.last_match = observations.stamp
    for match in accepted:
        place = match.landmark.feature.place(match.landmark.mean)
        xy = None if place.half_extent.any() else place.xy
        hypothesis.matched[match.landmark.id] = xy, match.evidence
        hypothesis.seen_at[match.landmark.id] = match.landmark.last_seen
    return missed
