"""Turns a fit in a submap into a closure, and says what its evidence rests on."""

from collections.abc import Hashable

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import Alignment
from salient_slam.core.geometry.surfels import as_xy
from salient_slam.core.maps.closures import OPEN_SIGMA_M, Closure
from salient_slam.estimation.loop_closure.scan_archive import PlacedSubmap
from salient_slam.estimation.loop_closure.scan_correlation import SubmapMatch

# Merged surfels share the errors of their scans' poses.
VARIANCE_INFLATION, FLOOR_COVARIANCE = 4.0, np.diag(np.square([0.01, 0.01, 0.003]))
EVIDENCE_CELL_M = 1.0


def scan_closure(
    target: PlacedSubmap, fit: Alignment, stamp: float, base_from_rows: Pose
) -> Closure:
    """From the base at the target's nearest scan."""
    base = se2.compose(fit.pose, se2.inverse(base_from_rows))
    nearest = int(np.linalg.norm(target.bases[:, :2] - base[:2], axis=1).argmin())
    covariance = VARIANCE_INFLATION * fit.covariance + FLOOR_COVARIANCE
    if not fit.is_constrained:
        covariance[:2, :2] += OPEN_SIGMA_M**2 * np.outer(fit.weakest, fit.weakest)
    earlier = target.bases[nearest]
    turn = se2.compose_jacobians(earlier, earlier)[1]
    ends = float(target.stamps[nearest]), stamp
    return Closure("laser", *ends, se2.between(earlier, base), turn.T @ covariance @ turn)


def scan_support(match: SubmapMatch, pose: Pose) -> dict[Hashable, float]:
    """By cells around the query's own pose, so that what successive matches share counts once."""
    cells = se2.apply(pose, as_xy(match.inliers["point"])) // EVIDENCE_CELL_M @ (1, 1j)
    unique, groups = np.unique(cells, return_inverse=True)
    keys = (("laser", cell) for cell in unique.tolist())
    return dict(zip(keys, np.bincount(groups, match.evidence()).tolist(), strict=True))
