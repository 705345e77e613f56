"""The surfels around the robot, averaged over the key scans, and which of them move."""

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import Alignment, Surfaces
from salient_slam.core.geometry.surfels import BODY_M, sum_by, transformed
from salient_slam.perception.laser.sweep import Sweep

# A surfel goes once this many key scans in a row have not seen it.
KEPT_KEY_SCANS = 25
MAX_SURFELS = 3000
# An inlier refines a surfel that is this close along the surface. Otherwise it becomes one.
MERGE_M = 0.07
# However often a surfel is seen, the pose that it was seen from is no better known than this.
MIN_SIGMA_M = 0.003
FREE_MARGIN_M, FREE_MARGIN_SIGMAS = 0.06, 3.0
# A new small thing this close to a spot that has just been vacated is what left it.
STRIDE_M = 0.7


class LocalMap:
    """Whatever is seen through is removed. What appears in free space, or beside a spot just
    vacated, has no weight until the next key scan finds it in the same place.
    """

    def __init__(self, scan: Rows, sweep: Sweep) -> None:
        """The first key scan's pose is the origin."""
        self.surfaces = Surfaces(scan.copy())
        self.key_pose: Pose = np.zeros(3)
        self._sweep, self._ages = sweep, np.zeros(len(scan), int)

    def add(self, scan: Rows, sweep: Sweep, match: Alignment) -> Array:
        """Take a key scan, and say which of its surfels stand still."""
        known, seen = self.surfaces.surfels.copy(), transformed(scan, match.pose)
        is_confirmed = np.zeros(len(known), bool)
        is_confirmed[match.nearest[match.inliers]] = True
        is_vacated = ~is_confirmed & _is_seen_through(known, sweep, match.pose)

        is_moving = _is_seen_through(seen, self._sweep, self.key_pose)
        vacated = known["point"][is_vacated & (self._ages == 0)]
        if len(vacated):
            is_beside = (np.abs(seen["point"][:, None] - vacated) < STRIDE_M).any(axis=1)
            is_moving |= is_beside & (seen["span_m"] < BODY_M)
        partners = known.take(match.nearest)
        offsets = (seen["point"] - partners["point"]) * partners["normal"].conj()
        is_merged = match.inliers & (np.abs(offsets.imag) < MERGE_M)
        is_moving &= ~(is_merged | (match.inliers & (partners["weight"] > 0)))
        seen["weight"] = ~is_moving

        _refine(known, seen.compress(is_merged), match.nearest[is_merged], offsets.real[is_merged])
        ages = self._ages + 1
        ages[match.nearest[is_merged]] = 0
        is_kept = ~is_vacated & (ages <= KEPT_KEY_SCANS) & (known["weight"] > 0)
        new = seen.compress(~is_merged)
        surfels = np.concatenate([known.compress(is_kept), new])
        self._ages = np.append(ages[is_kept], np.zeros(len(new), int))[-MAX_SURFELS:]
        self.surfaces = Surfaces(surfels[-MAX_SURFELS:])
        self._sweep, self.key_pose = sweep, match.pose
        return np.asarray(~is_moving)


def _is_seen_through(surfels: Rows, sweep: Sweep, pose: Pose) -> Array:
    x, y, turn = se2.inverse(pose)
    points = surfels["point"] * np.exp(1j * turn) + complex(x, y)
    margins = FREE_MARGIN_M + FREE_MARGIN_SIGMAS * np.sqrt(surfels["variance"])
    return sweep.sees_past(points, margins)


def _refine(known: Rows, seen: Rows, partners: Array, errors: Array) -> None:
    """A Kalman update of each partner's offset and normal, in place."""
    count = len(known)
    information = 1 / known["variance"] + np.bincount(partners, 1 / seen["variance"], count)
    shifts = np.bincount(partners, errors / seen["variance"], count) / information
    known["point"] += known["normal"] * shifts
    known["variance"] = np.maximum(1 / information, MIN_SIGMA_M**2)
    normals = known["normal"] / known["normal_variance"]
    normals += sum_by(partners, seen["normal"] / seen["normal_variance"], count)
    known["normal"] = normals / np.abs(normals)
    # Successive fits span the same bumps and corners, so the best one sets the variance.
    variances = np.minimum(known["normal_variance"][partners], seen["normal_variance"])
    known["normal_variance"][partners] = variances
    known["weight"][partners] = 1
