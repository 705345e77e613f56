"""The evidence for one object at one place, and against it."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Rows, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.maps.objects import Look
from salient_slam.mapping.objects.rays import Bundle

MAX_RAYS = 24
# Views closer together than this are one viewpoint.
VIEWPOINT_M = 0.25
# A standing robot learns nothing from more rays than these.
STANDING_M, RAYS_STANDING = 0.005, 2
MIN_VERIFIED_FRAMES = 2
# The largest position sigma of a reported object. Bearings without parallax exceed it.
PLACED_SIGMA_M = 3.0
# A miss counts only from a viewpoint like that of a detection: same side, no further, no smaller.
SAME_SIDE = math.cos(math.radians(20))
FURTHER_M = 0.2
SMALLER_SHARE = 0.9
LARGER_SHARE = 3.0


class Instance:
    """Holds at most `MAX_RAYS` rays, spread over the places it was seen from."""

    def __init__(self, name: str, rows: Rows, misses: int = 0) -> None:
        self.name = name
        self.misses = misses
        """Looks that should have shown it, since the last that did."""
        self.bundle = Bundle.fit(rows)

    @property
    def rows(self) -> Rows:
        return self.bundle.rows

    @property
    def last_stamp(self) -> float:
        return float(self.rows["stamp"][-1])

    @property
    def verified(self) -> bool:
        return bool(self.rows["verified"].any())

    def is_established(self, viewpoints_unverified: int) -> bool:
        verified_frames = len(np.unique(self.rows["stamp"][self.rows["verified"]]))
        is_real = verified_frames >= MIN_VERIFIED_FRAMES
        is_real |= _viewpoints(self.bundle.origins) >= viewpoints_unverified
        return is_real and self.bundle.sigma_m < PLACED_SIGMA_M

    def absorb(self, other: "Instance") -> None:
        if other.last_stamp >= self.last_stamp:
            self.misses = other.misses
        joint = Bundle.fit(np.concatenate([self.rows, other.rows]))
        self.bundle = Bundle.fit(joint.rows[_worth_keeping(joint)])

    def stands_beside(self, other: "Instance") -> bool:
        """Whether each was seen with another of its name, and they are far enough apart."""
        in_company = self.rows["with_twin"].any() and other.rows["with_twin"].any()
        gap_m = math.dist(self.bundle.point, other.bundle.point)
        return bool(in_company and gap_m > self.bundle.size_m.min() / 2)

    def should_show_in(self, look: Look, map_from_camera: Transform) -> bool:
        """Whether a look should detect it. Only earlier viewpoints count, so no wall hides it."""
        bundle = self.bundle
        x, y, depth_m = se3.apply(se3.inverse(map_from_camera), bundle.point)
        corners = np.array([x, y]) + np.outer([-0.5, 0.5], bundle.size_m)
        low, high = look.field * depth_m
        if depth_m <= 0 or (corners[0] < low).any() or (corners[1] > high).any():
            return False
        sight = bundle.point - map_from_camera[:3, 3]
        distance_m, earlier_m = np.linalg.norm(sight), bundle.distances_m
        alike = bundle.directions @ sight > SAME_SIDE * distance_m
        alike &= distance_m < earlier_m + FURTHER_M
        scales = (look.focal_px / distance_m) / (self.rows["focal_px"] / earlier_m)
        return bool((alike & (scales > SMALLER_SHARE) & (scales < LARGER_SHARE)).any())


def _viewpoints(origins: Array) -> int:
    count = 0
    while len(origins):
        origins = origins[np.linalg.norm(origins - origins[0], axis=1) > VIEWPOINT_M]
        count += 1
    return count


def _worth_keeping(bundle: Bundle) -> Array:
    """Indices to keep. Only a newer ray replaces a ray, and only a verified one a verified."""
    kept = np.arange(len(bundle.rows))
    gaps_m = np.linalg.norm(bundle.origins[:, None] - bundle.origins, axis=2)
    verified = bundle.rows["verified"]
    can_replace = (kept[:, None] < kept) & (verified[:, None] <= verified)
    kept = kept[np.sum(can_replace & (gaps_m < STANDING_M), axis=1) < RAYS_STANDING]
    while len(kept) > MAX_RAYS:
        # Drop the ray whose removal leaves the smallest gap, so that the ends of a baseline stay.
        spans_m = np.sort(gaps_m[np.ix_(kept, kept)], axis=1)[:, 1:3].sum(axis=1)
        replaceable = can_replace[np.ix_(kept, kept)].any(axis=1)
        kept = np.delete(kept, np.where(replaceable, spans_m, np.inf).argmin())
    return kept
