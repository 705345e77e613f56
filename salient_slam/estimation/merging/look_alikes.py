"""Which landmarks of two maps look alike, by the rule of each kind."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.observations.ceiling import SIMILAR, similarity
from salient_slam.estimation.landmarks.kinds import corner, region
from salient_slam.estimation.landmarks.kinds.ceiling import FIXTURE_EVIDENCE
from salient_slam.estimation.landmarks.kinds.ceiling_features import repeats
from salient_slam.estimation.landmarks.kinds.constellation import (
    MAX_DESCRIPTOR_DISTANCE,
    fit_turned,
    match_descriptors,
    unit_descriptors,
)
from salient_slam.estimation.landmarks.landmark import Landmark

# A landmark's frame faces as the robot did when it was found, so two may be turned any way.
ALL_TURNS = np.linspace(-np.pi, np.pi, 16, endpoint=False)
REGIONS_TRIED = 8
SAME_HEIGHT_M = 0.3
REGION_SIGMA_M, FIXTURE_SIGMA_M, CORNER_SIGMA_M = 0.08, 0.05, 0.15


@dataclass(frozen=True, eq=False)
class Pair:
    """They may be one thing, of which each map has this point."""

    ours: Landmark
    theirs: Landmark
    our_xy: Array
    their_xy: Array
    sigma_m: float
    evidence: float
    """If it were the only one of its looks."""


def look_alikes(ours: Sequence[Landmark], theirs: Sequence[Landmark]) -> Iterator[Pair]:
    for name, find in _FINDERS.items():
        first, second = ([lm for lm in of if lm.feature.name == name] for of in (ours, theirs))
        if first and second:
            yield from find(first, second)


def _regions(ours: list[Landmark], theirs: list[Landmark]) -> Iterator[Pair]:
    units = [unit_descriptors(other.feature.keypoints.descriptors) for other in theirs]
    everything, starts = np.concatenate(units), np.cumsum([0, *map(len, units[:-1])])
    for one in ours:
        seen = one.feature.keypoints
        own_units = unit_descriptors(seen.descriptors)
        is_near = (own_units @ everything.T).max(axis=0) > 1 - MAX_DESCRIPTOR_DISTANCE**2 / 4
        votes = np.add.reduceat(is_near, starts, dtype=int)
        for index in np.argsort(-votes, kind="stable")[:REGIONS_TRIED].tolist():
            other, (known, new) = theirs[index], match_descriptors(units[index], own_units)
            if len(new) < region.MIN_KEYPOINTS:
                continue
            fit = fit_turned(other.feature.keypoints[known], seen[new], ALL_TURNS)
            if fit and fit[0] >= region.MIN_KEYPOINTS:
                centre = seen.points[new, :2].mean(axis=0)
                there = se2.apply(se2.compose(other.mean, fit[1]), centre)
                here = se2.apply(one.mean, centre)
                yield Pair(one, other, here, there, REGION_SIGMA_M, region.EVIDENCE)


def _fixtures(ours: list[Landmark], theirs: list[Landmark]) -> Iterator[Pair]:
    looks = np.concatenate([other.feature.looks for other in theirs])
    for one in (landmark for landmark in ours if not repeats(landmark.feature)):
        is_alike = similarity(looks, one.feature.looks)[:, 0] >= SIMILAR
        yield from _at_one_height(one, theirs, is_alike, FIXTURE_SIGMA_M, FIXTURE_EVIDENCE)


def _corners(ours: list[Landmark], theirs: list[Landmark]) -> Iterator[Pair]:
    looks = [other.feature.looks["descriptor"] for other in theirs]
    units, starts = unit_descriptors(np.concatenate(looks)), np.cumsum([0, *map(len, looks[:-1])])
    for one in ours:
        best = (unit_descriptors(one.feature.looks["descriptor"]) @ units.T).max(axis=0)
        is_alike = np.maximum.reduceat(best, starts) >= corner.MIN_SIMILARITY
        yield from _at_one_height(one, theirs, is_alike, CORNER_SIGMA_M, corner.EVIDENCE)


def _at_one_height(
    one: Landmark, theirs: list[Landmark], is_alike: Array, sigma_m: float, evidence: float
) -> Iterator[Pair]:
    here = one.feature.place(one.mean)
    for other in (theirs[index] for index in np.flatnonzero(is_alike).tolist()):
        there = other.feature.place(other.mean)
        if abs(here.height_m - there.height_m) < SAME_HEIGHT_M:
            yield Pair(one, other, here.xy, there.xy, sigma_m, evidence)


_FINDERS: dict[str, Callable[[list[Landmark], list[Landmark]], Iterator[Pair]]] = {
    "region": _regions,
    "fixture": _fixtures,
    "corner": _corners,
}
