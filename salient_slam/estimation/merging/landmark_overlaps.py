"""Where the landmarks of one map form the same constellations as those of the maps before it."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import Closure
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.landmark import Landmark
from salient_slam.estimation.loop_closure.consistency import Candidate, ClosureSet, Support
from salient_slam.estimation.loop_closure.landmark_search import SENSORS
from salient_slam.estimation.merging.concatenation import Span
from salient_slam.estimation.merging.look_alikes import Pair, look_alikes
from salient_slam.estimation.relocalisation.ceiling_trail import is_dependable
from salient_slam.estimation.relocalisation.relocaliser import SAME_OBJECT_M, VIEW_REACH_M
from salient_slam.estimation.slam_map import SlamMap

# A constellation is what was seen from within this reach of a place on the path, one every so far.
STATION_SPACING_M, REACH = 2.0, np.array([3.0, 3.0, np.inf])
MAX_PAIRS, MAX_GUESSES, MIN_BASELINE_M, GATE_SIGMAS = 250, 3, 0.8, 3.0
MIN_EVIDENCE = 0.8
# A thing may be mapped this many times before it counts as having look-alikes.
DUPLICATES = 2
# Landmarks that were seen from this near a closure must be in both maps, to within this and
# this share of the distance.
CHECKED_M, SAME_PLACE_M, DRIFT_SHARE = 12.0, 0.3, 0.03
# Of those that both had in view, this share must be: pictures are replaced, but not fixtures.
MIN_SHARED = {"region": 0.4, "fixture": 0.85}
RELIABLE_REGION_SIGHTINGS = 6


class LandmarkOverlaps:
    def __init__(self, slam_map: SlamMap, span: Span) -> None:
        landmarks, self._path = slam_map.landmarks.confirmed(), slam_map.path
        self._span, self._ours = span, [one for one in landmarks if span.holds(one.last_seen)]
        theirs = [one for one in landmarks if one.last_seen < span.start]
        self._pairs: dict[Landmark, list[Pair]] = defaultdict(list)
        for pair in look_alikes(self._ours, theirs):
            self._pairs[pair.ours].append(pair)

    def search(self) -> Iterator[tuple[Closure, Support]]:
        """By appearance alone. Call it before any map is moved."""
        ours, theirs = self._tracks()
        stations = np.unique(ours.odometer_m() // STATION_SPACING_M, return_index=True)[1]
        for stamp, here in zip(ours.stamps[stations].tolist(), ours.poses[stations], strict=True):
            seen = np.flatnonzero(viewpoints.expected(self._ours, here, REACH)).tolist()
            pairs = [pair for index in seen for pair in self._pairs[self._ours[index]]]
            pairs.sort(key=lambda pair: -self._evidence(pair))
            for inliers in _constellations(pairs[:MAX_PAIRS]):
                if sum((support := self._support(inliers)).values()) >= MIN_EVIDENCE:
                    yield _closure(inliers, stamp, here, theirs), support

    def agrees(self, found: ClosureSet) -> bool:
        """Whether the maps have the same landmarks around the closures. The rare count most."""
        their_poses = self._tracks()[1].poses
        tallies = {name: np.zeros(2) for name in MIN_SHARED}
        for landmark in filter(_is_checked, self._ours):
            member, apart_m = _nearest_member(found, landmark)
            if apart_m > CHECKED_M:
                continue
            theirs_from_ours = se2.compose(member.there, se2.inverse(member.here))
            pairs, limit_m = self._pairs[landmark], SAME_PLACE_M + DRIFT_SHARE * apart_m
            if _has_partner(pairs, theirs_from_ours, limit_m):
                tallies[landmark.feature.name] += 1 / len(pairs)
            elif _was_in_view(landmark, theirs_from_ours, their_poses):
                tallies[landmark.feature.name][1] += 1 / max(len(pairs), 1)
        return all(shared >= MIN_SHARED[name] * of for name, (shared, of) in tallies.items())

    def _tracks(self) -> tuple[Track, Track]:
        whole = self._path.whole()
        ours, theirs = self._span.holds(whole.stamps), whole.stamps < self._span.start
        return (
            Track(whole.stamps[ours], whole.poses[ours]),
            Track(whole.stamps[theirs], whole.poses[theirs]),
        )

    def _evidence(self, pair: Pair) -> float:
        return pair.evidence * min(DUPLICATES / len(self._pairs[pair.ours]), 1)

    def _support(self, inliers: list[Pair]) -> Support:
        """By place, so that the parts of one object count once."""
        cells = (tuple((pair.our_xy // SAME_OBJECT_M).tolist()) for pair in inliers)
        return dict(sorted(zip(cells, map(self._evidence, inliers), strict=True)))


def _constellations(pairs: list[Pair]) -> Iterator[list[Pair]]:
    """The largest groups of pairs that one rigid move explains, each landmark in a group once."""
    if len(pairs) < 2:
        return
    ours, theirs = (np.array([(p.our_xy, p.their_xy) for p in pairs]) @ (1, 1j)).T
    limits_m = GATE_SIGMAS * np.array([pair.sigma_m for pair in pairs])
    spans, their_spans = ours[:, None] - ours, theirs[:, None] - theirs
    fits = np.abs(np.abs(spans) - np.abs(their_spans)) < np.maximum.outer(limits_m, limits_m)
    first, second = np.nonzero(np.triu(fits & (np.abs(spans) > MIN_BASELINE_M)))
    turns = np.exp(1j * np.angle(their_spans[first, second] / spans[first, second]))
    shifts = (theirs[first] + theirs[second] - turns * (ours[first] + ours[second])) / 2
    agrees = np.abs(turns[:, None] * ours + shifts[:, None] - theirs) < limits_m
    votes = agrees.sum(axis=1)
    for _ in range(MAX_GUESSES):
        if votes.max(initial=0) < 2:
            return
        chosen = np.flatnonzero(agrees[votes.argmax()])
        votes[agrees[:, chosen].any(axis=1)] = 0
        if len(inliers := {pairs[index].ours: pairs[index] for index in chosen.tolist()}) > 1:
            yield list(inliers.values())


def _closure(inliers: list[Pair], stamp: float, here: Pose, theirs: Track) -> Closure:
    our_xy, their_xy = np.array([(pair.our_xy, pair.their_xy) for pair in inliers]).swapaxes(0, 1)
    there = se2.compose(se2.align(our_xy, their_xy), here)
    nearest = np.linalg.norm(theirs.poses[:, :2] - there[:2], axis=1).argmin()
    step, information = se2.between(theirs.poses[nearest], there), np.zeros((3, 3))
    levers = (their_xy - there[:2]) @ se2.rotation(theirs.poses[nearest, 2])
    for (x, y), pair in zip(levers, inliers, strict=True):
        jacobian = np.array([[1, 0, -y], [0, 1, x]]) / pair.sigma_m
        information += jacobian.T @ jacobian
    kind, ends = inliers[0].ours.kind, (float(theirs.stamps[nearest]), stamp)
    return Closure(SENSORS.get(kind, kind), *ends, step, np.linalg.inv(information))


def _is_checked(landmark: Landmark) -> bool:
    is_region = landmark.feature.name == "region"
    return landmark.sightings >= RELIABLE_REGION_SIGHTINGS if is_region else is_dependable(landmark)


def _nearest_member(found: ClosureSet, landmark: Landmark) -> tuple[Candidate, float]:
    xy = landmark.feature.place(landmark.mean).xy
    member = min(found.members, key=lambda member: math.dist(member.here[:2], xy))
    return member, math.dist(member.here[:2], xy)


def _has_partner(pairs: list[Pair], move: Pose, limit_m: float) -> bool:
    return any(math.dist(se2.apply(move, p.our_xy), p.their_xy) < limit_m for p in pairs)


def _was_in_view(landmark: Landmark, theirs_from_ours: Pose, their_poses: Array) -> bool:
    """Whether the other robot came by most of the poses that it was seen from."""
    offsets = se2.compose(theirs_from_ours, landmark.viewpoints)[:, None] - their_poses
    is_near = np.hypot(offsets[..., 0], offsets[..., 1]) < VIEW_REACH_M
    is_near &= np.abs(se2.wrap(offsets[..., 2])) < FRAME_MODELS[landmark.kind].turn_reach
    return bool(2 * is_near.any(axis=1).sum() > len(landmark.viewpoints))
