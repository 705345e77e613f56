"""The estimator's evidence on its own result: covariance, residuals and open loops."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.verdict import Audit
from salient_slam.estimation.graph import factors
from salient_slam.estimation.loop_closure import acceptance
from salient_slam.estimation.loop_closure.back_end import BackEnd

MARGINALS = 10
# A sound run's motion factors have about this mean squared Mahalanobis distance, as their noise is
# doubled and the fit takes a part. Outliers count as if they were at `MAX_SIGMAS`.
USUAL_SQUARE, MAX_SIGMAS, OUTLIER_SIGMAS = 1.0, 10.0, 4.0
MIN_FACTORS, UNSOLVED_POWER = 10, 0.35
_WHEELS = "dead reckoning"


def audit(back_end: BackEnd) -> Audit:
    """Cheap enough for a running robot. It is sharper once the graph has been solved to the end."""
    back_end.path()
    keyframes, graph = back_end.keyframes, back_end.keyframes.graph
    keys, rows = graph.keyframes(), graph.factors[graph.factors["weight"] > 0]
    if not len(keys) or not (back_end.is_mapping and back_end.placement.is_placed):
        return Audit(0.0, 0.0, {}, 0.0, [])
    variables = graph.variables.copy()
    poses = variables["value"][keys, :3] = keyframes.on_path(keys)
    sightings = rows[(rows["kind"] == factors.SIGHTING) & back_end.is_solved]
    outliers = np.count_nonzero(factors.mahalanobis(sightings, variables) > OUTLIER_SIGMAS)
    return Audit(
        math.hypot(*np.ptp(poses[:, :2], axis=0)),
        math.sqrt(_position_variance(back_end, keys, poses)),
        _motion_misfit(back_end, rows[rows["kind"] == factors.MOTION], variables),
        outliers / max(len(sightings), MIN_FACTORS),
        [report for report in back_end.closures() if _is_open(back_end, report)],
    )


def _position_variance(back_end: BackEnd, keys: Array, poses: Array) -> float:
    keyframes = back_end.keyframes
    if not back_end.is_solved:
        return back_end.uncertainty.mean_variance
    chosen = np.unique(keys[np.linspace(0, len(keys) - 1, MARGINALS).astype(int)]).tolist()
    marginals = (keyframes.graph.marginal(key) for key in chosen if keyframes.is_connected(key))
    variances = [one[:2, :2].trace() for one in marginals if one is not None]
    scale_variance = keyframes.calibration.held_scale_variance
    return float(np.mean(variances or [0]) + scale_variance * poses[:, :2].var(axis=0).sum())


def _motion_misfit(back_end: BackEnd, rows: Rows, variables: Rows) -> dict[str, float]:
    squares = np.minimum(factors.mahalanobis(rows, variables), MAX_SIGMAS) ** 2
    keys = back_end.keyframes.calibration.sensor_keys
    groups = {f"'{frame}'": rows["third"] == key for frame, key in keys.items()}
    # The filter's path has a kink at each correction, which the graph would have spread out.
    power = 1.0 if back_end.is_solved else UNSOLVED_POWER
    groups[_WHEELS] = ~np.isin(rows["third"], list(keys.values()))
    return {
        source: float(squares[is_its].mean() / USUAL_SQUARE) ** power
        for source, is_its in groups.items()
        if is_its.sum() >= MIN_FACTORS
    }


def _is_open(back_end: BackEnd, report: ClosureReport) -> bool:
    """A refusal is a look-alike if it is weak, no drift explains it, or a revisit follows."""
    if report.status is not Status.REFUSED:
        return False
    if back_end.can_close_loops and back_end.revisited_at > report.stamp:
        return False
    loop_m = back_end.raw.driven_m(report.earlier) - back_end.raw.driven_m(report.stamp)
    most_m = acceptance.DRIFT[0] + acceptance.DRIFT_PER_M[0] * loop_m
    needed = acceptance.needed_evidence(np.array([report.shift_m, 0, report.turn_rad]))
    return bool(report.shift_m < most_m and report.evidence >= needed)
