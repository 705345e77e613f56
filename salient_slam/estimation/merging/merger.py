"""Finds where saved maps overlap, with no hint, and solves them as one graph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Part, Pose
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import Closure
from salient_slam.estimation.calibration.priors import Priors
from salient_slam.estimation.filter.ekf import Ekf, FilterSettings
from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.factors import TRACKING
from salient_slam.estimation.loop_closure import acceptance
from salient_slam.estimation.loop_closure.back_end import FINAL_ITERATIONS, MERGE_ROUNDS
from salient_slam.estimation.loop_closure.consistency import (
    Candidate,
    Candidates,
    ClosureSet,
    Support,
    fused,
)
from salient_slam.estimation.loop_closure.scan_loops import MAX_SLIDE
from salient_slam.estimation.merging.concatenation import Span, concatenated
from salient_slam.estimation.merging.landmark_overlaps import LandmarkOverlaps
from salient_slam.estimation.merging.scan_overlaps import ScanOverlaps
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.slam_map import SlamMap

# Two maps are joined by a set of so many closures with this much evidence.
MIN_CLOSURES, NEEDED_EVIDENCE = 2, 5.0
# With this many submaps in common, the scans alone decide whether the maps agree.
DECISIVE_SUBMAPS = 3


class NoOverlapError(InputError):
    def __init__(self, groups: list[list[int]]) -> None:
        super().__init__("the maps do not overlap")
        self.groups = groups
        """The indices of the maps that could be joined with each other."""


@dataclass(frozen=True, eq=False)
class _Overlap:
    earlier: int
    later: int
    """Indices of maps."""
    found: ClosureSet
    rivals: list[ClosureSet]


class MapMerger:
    def __init__(self, parts: Sequence[Part], spans: Sequence[Span], priors: Priors) -> None:
        """The maps must follow each other in time."""
        if not solver.is_available():
            raise InputError(f"merging needs GTSAM. {solver.HOW_TO_INSTALL}")
        self._parts, self._spans = parts, spans
        ekf = Ekf(DeadReckoning(), priors, FilterSettings())
        self._map = SlamMap(ekf, Track(), solver.IncrementalSolver(), concatenated(parts))
        self._judge = acceptance.ClosureJudge(self._map.keyframes)
        self._scans = [ScanOverlaps(self._map.scans, span) for span in spans]
        self._landmarks = [LandmarkOverlaps(self._map, span) for span in spans]

    def merge(self, frame_of: int) -> Part:
        """In the frame of one of the maps. Raises NoOverlapError unless all can be joined."""
        overlaps = [one for later in range(1, len(self._spans)) for one in self._overlaps(later)]
        overlaps.sort(key=lambda one: -one.found.evidence)
        links, groups = self._links(overlaps), list(range(len(self._spans)))
        for link in links:
            self._join(link, groups)
        for one in overlaps:
            if one not in links:
                rivals = list(map(self._followed, one.rivals))
                if self._judge.consider(self._followed(one.found), rivals, only_expected=True):
                    self._adopt()
        self._refine()
        own = Track.from_rows(self._parts[frame_of]["path"])
        self._map.move(_best_fit(self._map.path.at(own.stamps), own.poses), -np.inf)
        return self._map.save()

    def _overlaps(self, later: int) -> list[_Overlap]:
        """Pairwise consistent sets, the strongest first, that share no closure."""
        matches = [*self._scans[later].search(), *self._landmarks[later].search()]
        path, by_map, sets = self._map.path.whole(), [Candidates() for _ in range(later)], []
        odometer_m = path.odometer_m()
        for closure, support in sorted(matches, key=lambda match: match[0].stamp):
            earlier = next(i for i, span in enumerate(self._spans) if span.holds(closure.earlier))
            driven_m = float(np.interp(closure.stamp, path.stamps, odometer_m))
            found = by_map[earlier].add(self._candidate(closure, support, driven_m))
            if found.evidence >= acceptance.MIN_EVIDENCE:
                sets.append(_Overlap(earlier, later, found, by_map[earlier].rivals(found)))
        distinct, used = [], set[Candidate]()
        for one in sorted(sets, key=lambda one: -one.found.evidence):
            if used.isdisjoint(one.found.members):
                distinct.append(one)
                used.update(one.found.members)
        return distinct

    def _links(self, overlaps: list[_Overlap]) -> list[_Overlap]:
        """A spanning tree of the maps, from the strongest overlaps."""
        links, groups = [], list(range(len(self._spans)))
        for one in overlaps:
            if groups[one.earlier] != groups[one.later] and self._is_beyond_doubt(one):
                links.append(one)
                _unite(groups, one)
        if any(groups):
            firsts = sorted(set(groups))
            raise NoOverlapError([np.flatnonzero(np.equal(groups, f)).tolist() for f in firsts])
        return links

    def _is_beyond_doubt(self, one: _Overlap) -> bool:
        found = one.found
        if found.evidence < NEEDED_EVIDENCE or len(found.members) < MIN_CLOSURES:
            return False
        if not found.fixes_position or not self._agrees(one.later, found):
            return False
        rivals = (rival for rival in one.rivals if acceptance.strongest_rival(found, [rival]))
        return not any(self._agrees(one.later, rival) for rival in rivals)

    def _agrees(self, later: int, found: ClosureSet) -> bool:
        scans = self._scans[later].agreement(found)
        is_decided = scans.compared >= DECISIVE_SUBMAPS
        return scans.holds and (is_decided or self._landmarks[later].agrees(found))

    def _join(self, link: _Overlap, groups: list[int]) -> None:
        """Move the side that does not hold the graph's anchor, which is in the first map."""
        found = self._followed(link.found)
        move = se2.compose(found.there, se2.inverse(found.newest.here))
        moving = max(groups[link.earlier], groups[link.later])
        move = move if moving == groups[link.later] else se2.inverse(move)
        for span, group in zip(self._spans, groups, strict=True):
            if group == moving:
                self._map.move(move, span.start, span.end)
        _unite(groups, link)
        self._judge.accept(self._followed(found), "the maps overlap here")
        self._adopt()

    def _refine(self) -> None:
        """Tie the maps together wherever their scans meet, and make one of each landmark."""
        keyframes = self._map.keyframes
        for closure in [one for scans in self._scans[1:] for one in scans.track()]:
            match = self._candidate(closure, {}, 0.0)
            if np.linalg.norm(se2.between(match.here, match.there)) < MAX_SLIDE:
                ends = closure.earlier, closure.stamp
                covariance = match.covariance + acceptance.CLOSURE_FLOOR
                row = keyframes.closure_factor(TRACKING, *ends, match.there, covariance)
                keyframes.graph.add_factors(row)
        keyframes.graph.optimise(FINAL_ITERATIONS)
        self._map.adopt(MERGE_ROUNDS, is_final=True)

    def _adopt(self) -> None:
        self._map.adopt(merge_rounds=0)
        self._map.scans.refresh()

    def _candidate(self, closure: Closure, support: Support, driven_m: float) -> Candidate:
        origin, here = self._map.path.at(np.array([closure.earlier, closure.stamp]))
        return Candidate(closure, support, driven_m, here, origin)

    def _followed(self, found: ClosureSet) -> ClosureSet:
        """The set as the path now has it."""
        return fused([self._candidate(m.closure, m.support, m.driven_m) for m in found.members])


def _unite(groups: list[int], link: _Overlap) -> None:
    """`groups` has, for each map, the first map that it is joined with."""
    first, second = sorted((groups[link.earlier], groups[link.later]))
    groups[:] = [first if group == second else group for group in groups]


def _best_fit(poses: Pose, target: Pose) -> Pose:
    """The rigid move onto the target. A point ahead of each pose holds the heading."""
    ours, theirs = (
        np.vstack([one, se2.compose(one, np.array([1.0, 0, 0]))])[:, :2] for one in (poses, target)
    )
    return se2.align(ours, theirs)
