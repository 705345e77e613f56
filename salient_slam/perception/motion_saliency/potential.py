"""Motion saliency: how fast the robot climbs the distance potential of a point."""

import numpy as np

from salient_slam.core.arrays import Array

CREEP_M_S = 0.1
"""Even a standing robot attends as if it crept to where its camera looks."""
NEAREST_M = 0.1  # The potential has a pole at zero.
LEAST_PRIOR, GREATEST_PRIOR = 0.58, 0.66


def motion_saliency(offsets: Array, velocity: Array, reach_m: float) -> Array:
    """The paper's (4) for (n, 3) offsets from the robot, and its velocity along the same x and y.

    The potential is (1/r - 1/reach)^2 / 2. Points that recede or are out of reach get zero.
    """
    x, y, z = offsets.T
    distance = np.maximum(np.sqrt(x * x + y * y + z * z), NEAREST_M)
    along, across = x * velocity[0] + y * velocity[1], y * velocity[0] - x * velocity[1]
    heading_factor = 1 - abs(np.arctan2(across, along)) / np.pi
    steepness = np.maximum(1 / distance - 1 / reach_m, 0) / distance**3
    return np.asarray(heading_factor * steepness * np.maximum(along, 0))


def attention(offsets: Array, velocity: Array, gaze: Array, reach_m: float) -> Array:
    """Motion saliency, but no less than that of creeping along the unit vector `gaze`."""
    moving, creeping = (motion_saliency(offsets, v, reach_m) for v in (velocity, CREEP_M_S * gaze))
    return np.asarray(np.maximum(moving, creeping))


def occupancy_prior(saliency: Array) -> Array:
    """The paper's zeta in (10). Saliency falls with the cube of the distance, hence the root."""
    share = np.cbrt(saliency / max(saliency.max(initial=0), 1e-12))
    return np.asarray(LEAST_PRIOR + (GREATEST_PRIOR - LEAST_PRIOR) * share)
