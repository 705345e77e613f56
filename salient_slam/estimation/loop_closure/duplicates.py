"""Landmarks that were mapped twice while a loop was open, found once it is closed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.observations.ceiling import SIMILAR, similarity
from salient_slam.estimation.graph import sightings
from salient_slam.estimation.graph.factors import SIGHTING
from salient_slam.estimation.graph.keyframes import KeyframeGraph
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.kinds.constellation import (
    agreeing,
    match_descriptors,
    unit_descriptors,
)
from salient_slam.estimation.landmarks.landmark import Landmark

# How far apart the frames of one thing can be, by its kind. A line's may be anywhere along it.
SEARCH_M = {"beacon": 0.25, "fixture": 0.25, "region": 0.8, "wall": 4.0, "ceiling_line": 3.0}
SAME_POINT_M, SAME_IN_PATTERN_M, SAME_LINE_M, SAME_LINE_RAD = 0.25, 0.1, 0.05, 0.03
SAME_HEIGHT_SHARE = 0.25
MIN_SHARED_KEYPOINTS, REGION_TURN_SIGMA = 10, 0.05
# Two landmarks further apart than this along the factors only seem to be at one place.
MAX_GRAPH_DISTANCE_M = 20.0
# Those first seen within this time are of one visit, during which the filter told them apart.
ONE_VISIT_S = 10.0


def merge_duplicates(
    keyframes: KeyframeGraph, landmarks: Sequence[Landmark], frames: Mapping[int, Pose]
) -> list[Landmark]:
    """Returns the landmarks that remain. `frames` are those of a solution of the graph."""
    graph, keys = keyframes.graph, keyframes.landmarks.keys
    rows = graph.factors[["first", "second"]][graph.factors["kind"] == SIGHTING]
    firsts, seconds = rows["first"].copy(), rows["second"].copy()
    merges: list[tuple[Landmark, Landmark, Pose]] = []
    used: set[Landmark] = set()
    for original, duplicate in _close_pairs(landmarks, frames):
        old, new = keys[original.id], keys[duplicate.id]
        if {original, duplicate} & used or abs(graph.stamp(new) - graph.stamp(old)) < ONE_VISIT_S:
            continue
        offset = _offset(
            duplicate, original, se2.between(frames[duplicate.id], frames[original.id])
        )
        if offset is None or set(firsts[seconds == old]) & set(firsts[seconds == new]):
            continue
        if graph.distances_m(new, MAX_GRAPH_DISTANCE_M)[old] < np.inf:
            merges.append((duplicate, original, offset))
            used |= {original, duplicate}
    for merge in merges:
        keyframes.landmarks.merge(*merge)
        _absorb(*merge)
    gone = {duplicate for duplicate, _, _ in merges}
    return [landmark for landmark in landmarks if landmark not in gone]


def _close_pairs(
    landmarks: Sequence[Landmark], frames: Mapping[int, Pose]
) -> Iterator[tuple[Landmark, Landmark]]:
    """Of one kind, the older first, and the closest pairs first."""
    by_name = defaultdict(list)
    for landmark in landmarks:
        if landmark.id in frames and landmark.feature.name in SEARCH_M:
            by_name[landmark.feature.name].append(landmark)
    for name, members in by_name.items():
        poses = np.array([frames[landmark.id] for landmark in members])
        pairs = cKDTree(poses[:, :2]).query_pairs(SEARCH_M[name], output_type="ndarray")
        x, y, turn = se2.between(poses[pairs[:, 1]], poses[pairs[:, 0]]).T
        order = np.lexsort((*pairs.T, np.hypot(x, y)))
        if name in sightings.LINES:
            order = order[((abs(y) < SAME_LINE_M) & (abs(np.sin(turn)) < SAME_LINE_RAD))[order]]
        for first, second in pairs[order].tolist():
            yield members[first], members[second]


def _offset(duplicate: Landmark, original: Landmark, estimated: Pose) -> Pose | None:
    """The original's frame as seen from the duplicate's if they are one thing, and else None."""
    one, other, name = duplicate.feature, original.feature, original.feature.name
    x, y, turn = estimated.tolist()
    half_turns = np.pi * round(turn / np.pi)
    if name == "region":
        return _region_offset(duplicate, original, estimated)
    if name == "beacon":
        return np.array([0, 0, turn]) if one.code == other.code else None
    if name in sightings.ON_CEILING:
        ratio = sightings.inverse_height(duplicate) / sightings.inverse_height(original)
        if abs(ratio - 1) > SAME_HEIGHT_SHARE:
            return None
    if name == "fixture":
        is_periodic = min(one.pattern.period, other.pattern.period) < np.inf
        is_same = np.hypot(x, y) < (SAME_IN_PATTERN_M if is_periodic else SAME_POINT_M)
        is_same &= similarity(one.looks, other.looks).item() >= SIMILAR
        is_same &= one.has_axis == other.has_axis
        is_same &= not one.has_axis or abs(turn - half_turns) < 5 * SAME_LINE_RAD
        return np.array([0, 0, half_turns if one.has_axis else turn]) if is_same else None
    sign = np.cos(half_turns)
    is_alike = not half_turns if name == "wall" else one.polarity * other.polarity * sign >= 0
    low, high = _ends_m(original)
    is_covered = low < sign * (_ends_m(duplicate).mean() - x) < high
    return np.array([x, 0, half_turns]) if is_alike and is_covered else None


def _ends_m(line: Landmark) -> Array:
    is_scaled = line.feature.name in sightings.ON_CEILING
    return np.asarray(line.feature.ends / (sightings.inverse_height(line) if is_scaled else 1))


def _region_offset(duplicate: Landmark, original: Landmark, estimated: Pose) -> Pose | None:
    seen, known = duplicate.feature.keypoints, original.feature.keypoints.moved(estimated)
    pairs = match_descriptors(*(unit_descriptors(one.descriptors) for one in (known, seen)))
    if len(pairs[0]) < MIN_SHARED_KEYPOINTS:
        return None
    known, seen = known[pairs[0]], seen[pairs[1]]
    inliers = agreeing(known, seen, REGION_TURN_SIGMA)
    weights = 1 / np.trace((known.covariances + seen.covariances)[inliers], axis1=1, axis2=2)
    if len(inliers) < MIN_SHARED_KEYPOINTS:
        return None
    shift = np.average((seen.points - known.points)[inliers, :2], axis=0, weights=weights)
    return estimated + np.append(shift, 0) if np.linalg.norm(shift) < SAME_POINT_M else None


def _absorb(duplicate: Landmark, original: Landmark, offset: Pose) -> None:
    as_original = se2.compose(sightings.landmark_frame(duplicate), offset)
    local = se2.between(as_original, duplicate.viewpoints)
    seen_from = se2.compose(sightings.landmark_frame(original), local)
    original.viewpoints = np.vstack([original.viewpoints, seen_from])[-viewpoints.MAX_VIEWPOINTS :]
    original.sightings += duplicate.sightings
    original.miss_score = 0
