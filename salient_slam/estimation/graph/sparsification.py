"""Keyframes at well-trodden places leave the graph, and hand what they knew to an older one."""

import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.thinning import viewpoint_ranks

# One pass leaves about two keyframes at such a viewpoint.
VIEWPOINT_M, SECTORS, KEYFRAMES_PER_VIEWPOINT = 0.6, 8, 3


def survivors_of(poses: Pose) -> Array:
    """For each keyframe its own index or, if it is to go, that of the oldest at its viewpoint."""
    ranks, firsts = viewpoint_ranks(poses, VIEWPOINT_M, SECTORS)
    ranks[-1:] = 0  # The next keyframe will be chained to the newest.
    return np.where(ranks < KEYFRAMES_PER_VIEWPOINT, np.arange(len(poses)), firsts)


def contracted(factors: Rows, poses: Pose, survivors: Array) -> Rows:
    """The factors, each said of the survivors of its ends, and numbered among those that stay.

    One is dropped if its new ends are joined already. So the graph stays in one piece, and
    its size is bounded by the place.
    """
    rows, first, second = factors.copy(), factors["first"], factors["second"]
    from_heirs = se2.between(poses[survivors], poses)
    rows["first"], rows["step"] = survivors[first], se2.compose(from_heirs[first], rows["step"])

    to_keyframe = second >= 0
    onward = se2.inverse(from_heirs[second[to_keyframe]])
    rows["second"][to_keyframe] = survivors[second[to_keyframe]]
    rows["step"][to_keyframe] = se2.compose(rows["step"][to_keyframe], onward)
    adjoints = _adjoints(onward)
    informations = rows["information"][to_keyframe]
    rows["information"][to_keyframe] = adjoints.transpose(0, 2, 1) @ informations @ adjoints

    is_kept = (rows["first"] == first) & (rows["second"] == second)
    ends = np.sort([rows["first"], rows["second"]], axis=0).astype(np.int64)
    order = np.lexsort((~rows["is_link"], ~is_kept))
    is_kept[order[np.unique(((1 << 32, 1) @ ends)[order], return_index=True)[1]]] = True
    rows = rows[is_kept & (rows["first"] != rows["second"])]

    numbers = np.cumsum(survivors == np.arange(len(survivors))) - 1
    for end in ("first", "second"):
        rows[end] = np.where(rows[end] >= 0, numbers[np.maximum(rows[end], 0)], rows[end])
    return rows


def carried(retired: Track, before: Track, after: Track) -> Pose:
    """Retired keyframes move as the nearest one in the graph does, from `before` to `after`.

    Later keyframes do not count: until their loop is closed they may only seem to be near.
    """
    if not len(retired):
        return retired.poses
    older = before.poses[: max(int(np.searchsorted(before.stamps, retired.stamps[-1])), 1)]
    nearest = cKDTree(older[:, :2]).query(retired.poses[:, :2])[1]
    return se2.compose(after.poses[nearest], se2.between(older[nearest], retired.poses))


def _adjoints(steps: Pose) -> Array:
    """For each step: from a small motion of its end to the same motion, said at its start."""
    x, y, turn = steps.T
    c, s, zero = np.cos(turn), np.sin(turn), np.zeros(len(steps))
    return np.array([[c, -s, y], [s, c, -x], [zero, zero, zero + 1]]).transpose(2, 0, 1)
