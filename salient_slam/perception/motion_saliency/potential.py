"""Motion saliency: how fast the robot climbs the distance potential of a point."""

import numpy as np

from salient_slam.core.arrays import Array

CREEP_M_S = 0.1
"""Even a standing robot attends as if it crept to where its camera looks."""
NEAREST_M = 0.1  # The potential has a pole at zero.
INFLUENCE_M = 12.0
"""The potential's r0. It lies beyond any range, so that all that is measured has some saliency."""
# The robot's lane reaches this far from its course. What it misses widely keeps this share.
LANE_M, ASIDE_SHARE = 0.5, 0.05
LEAST_PRIOR, GREATEST_PRIOR = 0.58, 0.66


def motion_saliency(offsets: Array, velocity: Array) -> Array:
    """The paper's (4) for (n, 3) offsets from the robot, and its velocity along the same x and y.

    The potential is (1/r - 1/r0)^2 / 2. Points that recede or lie beyond r0 get zero.
    """
    x, y, z = offsets.T
    distance = np.maximum(np.sqrt(x * x + y * y + z * z), NEAREST_M)
    along, across = x * velocity[0] + y * velocity[1], y * velocity[0] - x * velocity[1]
    heading_factor = 1 - abs(np.arctan2(across, along)) / np.pi
    steepness = np.maximum(1 / distance - 1 / INFLUENCE_M, 0) / distance**3
    return np.asarray(heading_factor * steepness * np.maximum(along, 0))


def course_factor(offsets: Array, velocity: Array, top_m: float) -> Array:
    """One for offsets that the robot will run into; less with the distance of closest approach.

    The potential alone prefers the walls beside a robot to a box farther along its corridor.
    `top_m` is the robot's top, along the offsets' z.
    """
    x, y, z = offsets.T
    aside_m = (y * velocity[0] - x * velocity[1]) / np.hypot(*velocity)
    miss = (aside_m**2 + np.maximum(z - top_m, 0) ** 2) / LANE_M**2
    return np.asarray(ASIDE_SHARE + (1 - ASIDE_SHARE) * np.exp(-(miss**2)))


def attended_velocity(velocity: Array, gaze: Array) -> Array:
    """The velocity, but at least a creep along the unit vector `gaze`."""
    return np.asarray(velocity + max(CREEP_M_S - velocity @ gaze, 0) * gaze)


def occupancy_prior(saliency: Array) -> Array:
    """The paper's zeta in (10)."""
    share = saliency / max(saliency.max(initial=0), 1e-12)
    return np.asarray(LEAST_PRIOR + (GREATEST_PRIOR - LEAST_PRIOR) * share)
