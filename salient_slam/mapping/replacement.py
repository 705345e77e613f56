"""Finds the scans and views of a loaded map that a new visit has replaced.

They go if what they show has been looked at again, from whatever side. So a map that is continued
shows the last visit, and does not grow with the number of visits.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array

LOADED_BEFORE_S = -10.0
"""A loaded map's stamps lie before this. No time offset moves a new one so far before zero."""
# The robot has been at a view's place again if it came this near. New views from up to this far
# away may show the same things.
SAME_PLACE_M, WITNESS_M = 1.0, 4.0

View = TypeVar("View")


@dataclass(frozen=True)
class Coverage:
    """An old view stays if so many of its hits lie in cells that fewer than so many others saw."""

    cell_m: float
    min_novel_hits: int
    confirming_views: int


def replaced(
    views: Sequence[View],
    stamps: Array,
    places: Array,
    since: float,
    rays_of: Callable[[View], tuple[Array, Array, Array]],
    coverage: Coverage,
) -> list[int]:
    """The indices of loaded views that can go, at the places visited since a stamp.

    `rays_of` gives a view's origin, the ends of its rays in the map, and which of these are hits.
    """
    is_loaded = stamps < LOADED_BEFORE_S
    old = np.flatnonzero(is_loaded & _is_near(places, ~is_loaded & (stamps >= since), SAME_PLACE_M))
    views_of: Counter[int] = Counter()
    for index in np.flatnonzero(~is_loaded & _is_near(places, old, WITNESS_M)).tolist():
        views_of.update(_cells_seen(*rays_of(views[index])[:2], coverage.cell_m))
    spare = []
    for index in old[np.argsort(-stamps[old])].tolist():
        origin, ends, is_hit = rays_of(views[index])
        keys = _keys(ends[is_hit], coverage.cell_m).tolist()
        if sum(views_of[key] < coverage.confirming_views for key in keys) < coverage.min_novel_hits:
            spare.append(index)
        else:
            views_of.update(_cells_seen(origin, ends, coverage.cell_m))
    return spare


def _is_near(places: Array, others: Array, reach_m: float) -> Array:
    if not len(targets := places[others]):
        return np.zeros(len(places), bool)
    return np.asarray(cKDTree(targets).query(places, distance_upper_bound=reach_m)[0] < np.inf)


def _cells_seen(origin: Array, ends: Array, cell_m: float) -> list[int]:
    """Along the rays, and half a cell beyond, since no two visits agree exactly."""
    rays = ends[np.unique(_keys(ends, cell_m / 2), return_index=True)[1]] - origin
    lengths_m = np.maximum(np.linalg.norm(rays, axis=1), 1e-6)
    back_m = np.arange(-cell_m / 2, lengths_m.max(initial=0), cell_m / 2)
    which, step = np.nonzero(back_m < lengths_m[:, None])
    points = origin + rays[which] * (1 - back_m[step] / lengths_m[which])[:, None]
    return list(np.unique(_keys(points, cell_m)).tolist())


def _keys(points: Array, cell_m: float) -> Array:
    cells = np.floor(points / cell_m).astype(np.int64)
    return np.asarray(cells @ (1 << 21) ** np.arange(points.shape[1]))
