"""What one view says about the voxels before it: the sensor model, and occlusion."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, logit

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.maps.voxels import NO_PRIOR, DepthView, VoxelSettings, one_per_cell

# Log-odds are in tenths, so that a voxel is one byte. A miss means p = 0.4.
TENTHS = 10
MISS = -4
SHADOW = -127
# How likely a measurement is if the voxel is occupied: for a vague one, and for an exact one.
VAGUE_LIKELIHOOD, EXACT_LIKELIHOOD = 0.6, 0.67
# A ray clears until this many sigmas, and one voxel, before its end.
CLEARING_SIGMAS = 2.0
_RAYS_AT_ONCE = 256  # Their samples fit into the cache.


@dataclass(frozen=True, eq=False)
class Evidence:
    """A box of the map's lattice."""

    corner: Array
    """The index of its first voxel."""
    values: Array
    """int8: the log-odds of a hit, `MISS`, `SHADOW`, or zero for no word."""

    def hits(self) -> Array:
        """(n, 3) indices."""
        inside = np.unravel_index(np.flatnonzero(self.values > 0), self.values.shape)
        return np.asarray(np.column_stack(inside) + self.corner)

    def certain_hits(self) -> "Evidence":
        """The hits alone, each strong enough to outweigh all that went before."""
        return Evidence(self.corner, (self.values > 0) * np.int8(np.iinfo(np.int8).max))


def evidence_of(view: DepthView, map_from_camera: Transform, settings: VoxelSettings) -> Evidence:
    """Within a view a hit outranks a miss, and a miss a shadow."""
    size_m = settings.resolution_m
    home = np.floor(map_from_camera[:3, 3] / size_m)
    # From here on in voxels, counted from the one that holds the camera.
    camera = (map_from_camera[:3, 3] / size_m - home).astype(np.float32)[:, None]
    rays = (map_from_camera[:3, :3] @ view.points.T / size_m).astype(np.float32)
    depths = view.points[:, 2]
    in_range = settings.range_m / depths
    is_hit = (view.priors > NO_PRIOR) & (in_range >= 1)

    ends = camera + rays * np.minimum(in_range, 1)
    hits = np.flatnonzero(is_hit)
    hits = hits[one_per_cell(ends.take(hits, axis=1))]
    # With only one ray to each voxel, some voxels on the way would lie between the rays.
    cast = one_per_cell(2 * ends)
    sigmas_m = view.error_at_1m * depths**2
    clear = np.minimum(1 - (CLEARING_SIGMAS * sigmas_m + size_m) / depths, in_range)
    cast = cast[clear[cast] > 0]
    cleared = camera + rays.take(cast, axis=1) * clear[cast]

    camera_height_m = map_from_camera[2, 3]
    heights_m = camera_height_m + rays[2, hits] * size_m
    is_obstacle = (heights_m > settings.ground_m) & (heights_m < settings.robot_height_m)
    casting = hits[is_obstacle]
    reach = np.minimum(1 + shadow_share(heights_m[is_obstacle], camera_height_m), in_range[casting])
    shadow_ends = camera + rays.take(casting, axis=1) * reach.astype(np.float32)

    everything = np.hstack([camera, ends.take(hits, axis=1), cleared, shadow_ends])
    # One voxel of margin takes up rounding.
    low = np.floor(everything.min(axis=1, keepdims=True)) - 1
    values = np.zeros(np.floor(everything.max(axis=1) - low[:, 0]).astype(int) + 2, np.int8)
    _draw_lines(values, ends[:, casting] - low, shadow_ends - low, SHADOW)
    _draw_lines(values, np.tile(camera - low, len(cast)), cleared - low, MISS)
    places = (np.floor(ends[:, hits]) - low).astype(int)
    values[tuple(places)] = hit_log_odds(view.priors[hits], sigmas_m[hits], size_m)
    return Evidence((home + low[:, 0]).astype(int), values)


def hit_log_odds(priors: Array, sigmas_m: Array, size_m: float) -> Array:
    """The paper's (7), with the mass of its Gaussian (9) that falls within the voxel."""
    mass = erf(size_m / 2 / (np.sqrt(2) * np.maximum(sigmas_m, 1e-6)))
    likelihoods = VAGUE_LIKELIHOOD + (EXACT_LIKELIHOOD - VAGUE_LIKELIHOOD) * mass
    return np.asarray(np.rint(TENTHS * (logit(likelihoods) + logit(priors))))


def shadow_share(heights_m: Array, camera_height_m: float) -> Array:
    """The paper's (11): the ground that an obstacle hides, as a share of the distance to it."""
    drops_m = camera_height_m - heights_m
    return np.where(drops_m > 0, np.maximum(heights_m, 0) / np.maximum(drops_m, 1e-6), np.inf)


def _draw_lines(values: Array, starts: Array, ends: Array, value: int) -> None:
    """Between (3, n) points, with a sample in each layer of voxels that a line crosses."""
    spans = ends - starts
    lengths = abs(spans).max(axis=0)
    order, flat = np.argsort(lengths, kind="stable"), values.reshape(-1)
    for first in range(0, len(order), _RAYS_AT_ONCE):
        some = order[first : first + _RAYS_AT_ONCE]
        count = int(lengths[some[-1]]) + 1
        shares = np.arange(count + 1, dtype=np.float32)[:, None] / np.float32(count)
        samples = shares * spans.take(some, axis=1)[:, None]
        samples += starts.take(some, axis=1)[:, None]
        x, y, z = samples.astype(np.int32)
        flat[(x * values.shape[1] + y) * values.shape[2] + z] = value
