"""Registers a scan to the local map, and weighs the result against the wheels."""

import math
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Pose, Rows
from salient_slam.core.geometry.scan_matching import NARROW_KERNELS_M, Alignment, Surfaces

# Shares of inliers. Below the first the guess may have misled ICP, and a search checks it.
GOOD_SHARE, POOR_SHARE, MIN_SHARE, BETTER_SHARE = 0.7, 0.5, 0.25, 0.05
SEARCH_M, SEARCH_RAD = 0.4, 0.4
# What a person could account for must confirm the wheels' step to within this, or it is not used.
CONFIRMING_M, CONFIRMING_SHARE = 0.005, 0.3
DOUBT_SHARE = 0.25
# Further from the guess than this, there may be another minimum between the two.
SAME_MINIMUM_M = 0.06
BODY_SURFELS = 8


def register(
    target: Surfaces, scan: Rows, guess: Pose, wheel_step_m: float | None
) -> Alignment | None:
    """`wheel_step_m` is None unless the guess is the wheels'. In an open direction it stands."""
    best = target.align(scan, guess)
    if best is None or best.share < GOOD_SHARE:
        for start in target.search_around(scan, guess, SEARCH_M, SEARCH_RAD):
            other = target.align(scan, start)
            if other and (best is None or other.share > best.share + BETTER_SHARE):
                best = other
    if best is None or best.share <= MIN_SHARE:
        return None
    is_by_wheels = wheel_step_m is not None
    tolerance_m = (
        CONFIRMING_M + CONFIRMING_SHARE * (wheel_step_m or 0) if is_by_wheels else math.inf
    )
    return _weighed(target, scan, best, guess, tolerance_m)


def _weighed(
    target: Surfaces, scan: Rows, match: Alignment, guess: Pose, tolerance_m: float
) -> Alignment:
    """The match in its weakest direction: kept, replaced by one nearer the guess, or left open.

    To overrule the wheels takes more than a person who keeps the robot's pace could account for.
    """
    off_m = abs(match.weakest @ (guess - match.pose)[:2])
    if match.is_constrained and off_m > max(tolerance_m, SAME_MINIMUM_M):
        near = target.align(scan, match.slid_to(guess), NARROW_KERNELS_M)
        if near and near.inliers.sum() + BODY_SURFELS >= match.inliers.sum():
            match, off_m = near, abs(match.weakest @ (guess - near.pose)[:2])
    if match.is_conclusive or (match.is_constrained and tolerance_m == math.inf):
        return match
    if match.is_constrained and off_m < tolerance_m:
        # So few surfels may be the wrong ones, and then the wheels are right.
        doubt = np.append(DOUBT_SHARE * off_m * match.weakest, 0)
        return replace(match, covariance=match.covariance + np.outer(doubt, doubt))
    return target.opened(scan, match, guess)
