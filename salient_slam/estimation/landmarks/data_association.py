"""Data association for one frame: which proposed matches to fuse, and whether wheels slipped."""

from collections.abc import Iterable, Sequence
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

# Wheel slip is declared only if this many confirmed landmarks agree on it: one may have moved.
MIN_SLIP_LANDMARKS = 2
# Landmarks closer together than this may be on one person, and count as one.
ONE_BODY_M = 0.8
# One that has been unseen for longer may be a look-alike, and counts only as its evidence does.
TRACKED_S = 2.0
# A match with a NIS below this multiple of the gate may be rejected, but starts no new landmark.
NEAR_MISS_GATES = 3.0
# The weight of an unconfirmed landmark in a joint hypothesis; a confirmed one has 1.
PROBATION_WEIGHT = 0.3
# Matches marked `needs_corroboration` are accepted only if at least this many are compatible.
MIN_CORROBORATING_MATCHES = 3

Candidate = tuple[Match, Innovation]


@dataclass(frozen=True, eq=False)
class Association:
    accepted: list[Candidate]
    plausible: list[Match]
    """Accepted matches and near misses. Their sources must not start new landmarks."""
    slipped: bool


def fixed_landmark_innovation(
    match: Match, state: Gaussian, observer: Block, inflation: float = 1
) -> Innovation:
    """The innovation for a landmark outside the state, whose covariance is added to the noise."""
    landmark = match.landmark
    residual, by_observer, by_landmark = match.sighting.compare(state.mean[observer], landmark.mean)
    noise = match.sighting.noise + inflation * by_landmark @ landmark.covariance @ by_landmark.T
    return Innovation(residual, observer, by_observer, noise)


def associate_matches(
    state: Gaussian,
    candidates: Sequence[Candidate],
    pose: Block,
    slip: Array | None,
    stamp: float = -np.inf,
) -> Association:
    """Accept the jointly compatible candidates, with or without a wheel slip.

    `slip` is the covariance that a slip or a bump would add to `pose`. One is declared if it gains
    more than twice as many confirmed landmarks as it loses.
    """
    if not candidates:
        return Association([], [], False)
    joint = stack([innovation for _, innovation in candidates])
    covariance = state.innovation_covariance(joint)
    pairings = _pairings(candidates)
    chosen = associate(pairings, joint.residual, covariance)

    def matches(indices: Iterable[int]) -> list[Match]:
        return [candidates[index][0] for index in indices]

    slipped, explained = False, {match.source for match in matches(chosen)}
    left_over = [match for match, _ in candidates if match.source not in explained]
    if slip is not None and count_bodies(left_over) >= MIN_SLIP_LANDMARKS:
        by_pose = joint.by(pose)
        after_slip = associate(pairings, joint.residual, covariance + by_pose @ slip @ by_pose.T)
        witnesses = matches(set(after_slip) - set(chosen))
        stale = [m for m in witnesses if stamp - m.landmark.last_seen > TRACKED_S]
        gained = count_bodies(witnesses) - sum(max(1 - match.evidence, 0) for match in stale)
        lost = count_bodies(matches(set(chosen) - set(after_slip)))
        if gained >= max(2 * lost + 1, MIN_SLIP_LANDMARKS):
            slipped, chosen = True, after_slip

    tentative = {i for i in chosen if candidates[i][0].needs_corroboration}
    if len(tentative) < MIN_CORROBORATING_MATCHES:
        chosen = [i for i in chosen if i not in tentative]

    plausible, start = [], 0
    for index, (match, innovation) in enumerate(candidates):
        rows = slice(start, start + len(innovation.residual))
        start = rows.stop
        if index in chosen or is_plausible(
            innovation.residual, covariance[rows, rows], match.period
        ):
            plausible.append(match)
    return Association([candidates[i] for i in chosen], plausible, slipped)


def count_bodies(matches: Iterable[Match]) -> int:
    """How many confirmed landmarks among them could not all have moved as one."""
    fixed, places = set(), list[Array]()
    for match in sorted(matches, key=lambda match: match.landmark.id):
        landmark = match.landmark
        if landmark.confirmed and not match.may_move:
            fixed.add(match.source)
        elif landmark.confirmed:
            xy = landmark.feature.place(landmark.mean).xy
            if all(np.linalg.norm(xy - other) > ONE_BODY_M for other in places):
                places.append(xy)
    return len(fixed) + len(places)


def is_plausible(residual: Array, covariance: Array, period: float) -> bool:
    """Whether a match is within the near-miss gate.

    False for a repeating pattern whose period the covariance cannot resolve. Such a pattern is
    mapped again as new landmarks, or the robot would stay on dead reckoning while it is in view.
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
    """Of landmarks that predict the same measurement for one source, keep the most observed.

    They are duplicates. Association would reject both as ambiguous; this way one is used, and the
    other is missed until it is removed.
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
