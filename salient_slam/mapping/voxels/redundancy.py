"""Which views the map can do without, so that it grows with the place and not with the time."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from salient_slam.core import se3
from salient_slam.core.arrays import Transform
from salient_slam.core.voxels import NO_PRIOR
from salient_slam.mapping.voxels.views import PackedView

# A viewpoint is a cube of camera positions and a sector of directions.
VIEWPOINT_M, VIEWPOINT_RAD = 0.6, np.pi / 6
# Each keeps its latest views, and a few older ones that saw what those had just out of sight.
LATEST_VIEWS, MAX_VIEWS = 3, 6
# Such a view has this many hits in cells this large that are short of the views to confirm them.
NEWS_HITS, CELL_M, CONFIRMING_VIEWS = 40, 0.4, 2


def superseded(kept: Mapping[PackedView, Transform], new: Sequence[PackedView]) -> list[PackedView]:
    """Of the views at the viewpoints of `new`. `kept` gives each view's `map_from_camera`."""
    latest_first = sorted(kept, key=lambda view: -view.stamp)
    poses = np.array([kept[view] for view in latest_first]).reshape(-1, 4, 4)
    x, y, z = poses[:, :3, 2].T
    angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    viewpoints = np.rint(np.hstack([poses[:, :3, 3] / VIEWPOINT_M, angles / VIEWPOINT_RAD]))
    viewpoints[:, 3] %= round(2 * np.pi / VIEWPOINT_RAD)
    groups: dict[tuple[float, ...], list[PackedView]] = {}
    for view, viewpoint in zip(latest_first, map(tuple, viewpoints.tolist()), strict=True):
        groups.setdefault(viewpoint, []).append(view)
    fresh = set(new)
    crowded = (g for g in groups.values() if len(g) > LATEST_VIEWS and not fresh.isdisjoint(g))
    return [view for group in crowded for view in _spare(group, kept)]


def _spare(
    latest_first: list[PackedView], kept: Mapping[PackedView, Transform]
) -> list[PackedView]:
    spare: list[PackedView] = []
    views_of: Counter[complex] = Counter()
    for index, view in enumerate(latest_first):
        count, rays = index - len(spare), view.unpacked()
        cells = np.floor(se3.apply(kept[view], rays.points[rays.priors > NO_PRIOR]) / CELL_M)
        keys, hits = np.unique(cells @ (1, 1j, 1e6), return_counts=True)
        is_news = np.array([views_of[key] < CONFIRMING_VIEWS for key in keys.tolist()], bool)
        if count < LATEST_VIEWS or (count < MAX_VIEWS and hits[is_news].sum() >= NEWS_HITS):
            views_of.update(keys.tolist())
        else:
            spare.append(view)
    return spare
