"""Finds redundant depth views, so that the map grows with the area covered, not with time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.maps.voxels import NO_PRIOR
from salient_slam.mapping.replacement import LOADED_BEFORE_S
from salient_slam.mapping.voxels.views import PackedView

# Views within this distance and angle of a new one share its viewpoint.
VIEWPOINT_M, VIEWPOINT_RAD = 0.45, 0.3
# A viewpoint keeps its latest views, and a few older ones that cover what those do not.
LATEST_VIEWS, MAX_VIEWS = 3, 6
# An older view stays if it has this many hits in cells that too few newer views have hit.
MIN_NOVEL_HITS, CELL_M, CONFIRMING_VIEWS = 40, 0.4, 2


def superseded(kept: Mapping[PackedView, Transform], new: Sequence[PackedView]) -> list[PackedView]:
    """The redundant views at the viewpoints of `new`. `kept` gives each `map_from_camera`."""
    latest_first = sorted(kept, key=lambda view: -view.stamp)
    poses = np.array([kept[view] for view in latest_first]).reshape(-1, 4, 4)
    is_left = np.ones(len(poses), bool)
    for pose in (kept[view] for view in new if view in kept):
        if len(group := np.flatnonzero(_shares_viewpoint(poses, pose) & is_left)) > LATEST_VIEWS:
            is_left[group[_spare([latest_first[index] for index in group], kept)]] = False
    return list(compress(latest_first, ~is_left))


def retaken(kept: Mapping[PackedView, Transform], new: Sequence[PackedView]) -> list[PackedView]:
    """A loaded map's views at the viewpoints of `new`. What only they show is no longer there."""
    loaded = [view for view in kept if view.stamp < LOADED_BEFORE_S]
    poses, is_retaken = (
        np.reshape([kept[v] for v in loaded], (-1, 4, 4)),
        np.zeros(len(loaded), bool),
    )
    for pose in (kept[view] for view in new if view in kept):
        is_retaken |= _shares_viewpoint(poses, pose)
    return list(compress(loaded, is_retaken))


def _shares_viewpoint(poses: Transform, pose: Transform) -> Array:
    is_near = np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1) < VIEWPOINT_M
    return np.asarray(is_near & (poses[:, :3, 2] @ pose[:3, 2] > np.cos(VIEWPOINT_RAD)))


def _spare(latest_first: list[PackedView], kept: Mapping[PackedView, Transform]) -> list[int]:
    spare: list[int] = []
    views_of: Counter[complex] = Counter()
    for index, view in enumerate(latest_first):
        count, rays = index - len(spare), view.unpacked()
        cells = np.floor(se3.apply(kept[view], rays.points[rays.priors > NO_PRIOR]) / CELL_M)
        keys, hits = np.unique(cells @ (1, 1j, 1e6), return_counts=True)
        is_novel = np.array([views_of[key] < CONFIRMING_VIEWS for key in keys.tolist()], bool)
        if count < LATEST_VIEWS or (count < MAX_VIEWS and hits[is_novel].sum() >= MIN_NOVEL_HITS):
            views_of.update(keys.tolist())
        else:
            spare.append(index)
    return spare
