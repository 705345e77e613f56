"""Judge the matches proposed for a frame: which to use, and whether the wheels slipped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.estimation.filter.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.landmarks.joint_compatibility import (
    Pairing,
    associate,
    gate,
    is_resolved,
)
from salient_slam.estimation.landmarks.landmark import Match

# One landmark may have moved. This many, agreeing with each other, outvote the wheels.
SLIP_WITNESSES = 2
# A match this many gates off is too poor to use, yet too close to be another landmark.
NEAR_MISS_GATES = 3.0
PROBATION_WEIGHT = 0.3
COMPANY = 3

Candidate = tuple[Match, Innovation]


@dataclass(frozen=True, eq=False)
class Verdict:
    accepted: list[Candidate]
    plausible: list[Match]
    """All matches that are too likely for their source to start a new landmark."""
    slipped: bool


def against_fixed(
    match: Match, state: Gaussian, observer: Block, inflation: float = 1
) -> Innovation:
    """A match with a sleeping landmark, whose uncertainty then counts as noise."""
    landmark = match.landmark
    residual, by_observer, by_landmark = match.sighting.compare(state.mean[observer], landmark.mean)
    noise = match.sighting.noise + inflation * by_landmark @ landmark.covariance @ by_landmark.T
    return Innovation(residual, observer, by_observer, noise)


def judge(
    state: Gaussian, candidates: Sequence[Candidate], pose: Block, slip: Array | None
) -> Verdict:
    """`slip` is the covariance that a slip of the wheels would add to the pose."""
    if not candidates:
        return Verdict([], [], False)
    joint = stack([innovation for _, innovation in candidates])
    covariance = state.innovation_covariance(joint)
    pairings = _pairings(candidates)
    chosen = associate(pairings, joint.residual, covariance)

    def witnesses(indices: Sequence[int]) -> int:
        matches = (candidates[i][0] for i in indices)
        return len({match.source for match in matches if match.landmark.confirmed})

    slipped, needed = False, max(2 * witnesses(chosen) + 1, SLIP_WITNESSES)
    if slip is not None and witnesses(range(len(candidates))) >= needed:
        by_pose = joint.by(pose)
        after_slip = associate(pairings, joint.residual, covariance + by_pose @ slip @ by_pose.T)
        if witnesses(after_slip) >= needed:
            slipped, chosen = True, after_slip

    lonely = {i for i in chosen if candidates[i][0].needs_company}
    if len(lonely) < COMPANY:
        chosen = [i for i in chosen if i not in lonely]

    plausible, start = [], 0
    for index, (match, innovation) in enumerate(candidates):
        rows = slice(start, start + len(innovation.residual))
        start = rows.stop
        if index in chosen or is_near(innovation.residual, covariance[rows, rows], match.period):
            plausible.append(match)
    return Verdict([candidates[i] for i in chosen], plausible, slipped)


def is_near(residual: Array, covariance: Array, period: float) -> bool:
    """Whether a match is plausible.

    A pattern that cannot be told from its own shift is not. It is mapped afresh, or the robot
    would coast for ever beneath it.
    """
    nis = residual @ np.linalg.solve(covariance, residual)
    return bool(nis < NEAR_MISS_GATES * gate(len(residual)) and is_resolved(covariance, period))


def _pairings(candidates: Sequence[Candidate]) -> list[Pairing]:
    return [
        Pairing(
            match.source,
            match.landmark.id,
            len(innovation.residual),
            1.0 if match.landmark.confirmed else PROBATION_WEIGHT,
            match.period,
        )
        for match, innovation in candidates
    ]


def without_duplicates(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Of landmarks that predict the same for one source, keep the best known.

    They are one thing mapped twice. As rivals both would be refused; this way the other fades.
    """
    kept: dict[int, list[Candidate]] = {}
    for match, innovation in sorted(candidates, key=lambda pair: -pair[0].landmark.sightings):
        rivals = kept.setdefault(match.source, [])
        if not any(_coincide(innovation, other) for _, other in rivals):
            rivals.append((match, innovation))
    return [candidate for rivals in kept.values() for candidate in rivals]


def _coincide(first: Innovation, second: Innovation) -> bool:
    size = min(len(first.residual), len(second.residual))
    gap = first.residual[:size] - second.residual[:size]
    return bool((gap**2 / first.noise.diagonal()[:size]).sum() < 2 * gate(size))
