"""Shares out a view's budget of rays."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.voxels import NO_PRIOR
from salient_slam.perception.motion_saliency.candidates import Candidates
from salient_slam.perception.motion_saliency.potential import occupancy_prior

# However much is salient, this share of the budget may go to clearing.
CLEARING_SHARE = 0.2
# The R2 low-discrepancy sequence: the reciprocals of the plastic number and of its square.
_ALONG_ROW, _ALONG_COLUMN = 0.7548776662466927, 0.5698402909980532


def binds(budget: int, candidates: Candidates) -> bool:
    """Whether some rays to obstacles must be left out."""
    return len(candidates.obstacles) > _for_obstacles(budget, candidates)


def rays_within(
    budget: int, candidates: Candidates, saliency: Array, of_clearing: Array
) -> tuple[Array, Array]:
    """(n, 3) ends and their priors: obstacles, then rays that only clear, each by its saliency."""
    obstacles, clearing = candidates.obstacles, candidates.clearing
    width = candidates.image.rig.width
    hits = priority_sample(obstacles, width, saliency, _for_obstacles(budget, candidates))
    misses = priority_sample(clearing, width, of_clearing, budget - len(hits))
    priors = np.append(occupancy_prior(saliency[hits]), np.full(len(misses), NO_PRIOR))
    ends = np.vstack([candidates.ends(obstacles[hits]), candidates.points[:, clearing[misses]].T])
    is_sound = ends[:, 2] > 0
    return ends[is_sound], priors[is_sound]


def priority_sample(pixels: Array, width: int, weights: Array, count: int) -> Array:
    """Indices of at most `count` of the flat pixels, as dense as their weights are high.

    The weightiest regions are taken whole. The rest are thinned evenly, by a dither in place of
    random numbers. The indices are in order, which packs better.
    """
    rows, columns = np.divmod(pixels, width)
    dither = (0.5 + _ALONG_ROW * columns + _ALONG_COLUMN * rows) % 1
    return np.sort(np.argsort(dither / np.maximum(weights, 1e-12), kind="stable")[:count])


def _for_obstacles(budget: int, candidates: Candidates) -> int:
    return budget - min(len(candidates.clearing), int(CLEARING_SHARE * budget))
