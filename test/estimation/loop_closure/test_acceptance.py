"""Which closures enter the graph, on a long ring with scan matching but no landmarks."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.replay import replay
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import Closure, Status
from salient_slam.core.records import Motion, Odometry
from salient_slam.sim.truth import position_error_m

pytest.importorskip("gtsam")
LAP_S, STEP_S = 150.0, 0.5  # at 1 m/s
RADIUS_M = LAP_S / (2 * np.pi)
STAMPS = np.arange(0, 1.3 * LAP_S, STEP_S)
TURNED = STAMPS / RADIUS_M
TRUTH = Track(
    STAMPS,
    np.column_stack([RADIUS_M * np.sin(TURNED), RADIUS_M * (1 - np.cos(TURNED)), se2.wrap(TURNED)]),
)
SIGMAS = np.array([0.004, 0.004, 0.001])


def closure(stamp, earlier=None, off=(0, 0, 0)):
    """True, unless it is `off`, or `earlier` is not a lap before."""
    earlier = stamp - LAP_S if earlier is None else earlier
    return Closure(
        "laser", earlier, stamp, np.array(off, float), np.diag(np.square([0.03, 0.03, 0.01]))
    )


def lap_closures(count, **options):
    return [closure(LAP_S + 2.0 + index, **options) for index in range(count)]


def drive(closures, slip_rad=0.0, seen_off=None):
    """Halfway round, the wheels slip while the laser is blind, or it errs by `seen_off`."""
    rng, estimator, odometry, live = np.random.default_rng(0), None, np.zeros(3), []
    estimator, _ = replay([Odometry(0.0, odometry)])
    steps = se2.between(TRUTH.poses[:-1], TRUTH.poses[1:])
    for start, end, step in zip(STAMPS.tolist(), STAMPS[1:].tolist(), steps, strict=False):
        if end > max(one.stamp for one in closures) + 3:
            break
        is_halfway = LAP_S / 2 <= start < LAP_S / 2 + 2
        wheels = (
            step + rng.normal(0, SIGMAS * (3, 0, 0)) + (0, 0, is_halfway * slip_rad * STEP_S / 2)
        )
        seen = step + rng.normal(0, SIGMAS) + is_halfway * np.array(seen_off or (0, 0, 0))
        odometry = se2.compose(odometry, wheels)
        records = [Odometry(end, odometry), Motion(start, end, seen, np.diag(SIGMAS**2), "laser")]
        live += replay(records[: 1 if is_halfway and slip_rad else 2], estimator=estimator)[1]
        for one in closures:
            if one.stamp == end:
                estimator._back_end.propose(one)
    return estimator, live


def error_m(estimate):
    return np.linalg.norm((estimate.map_from_base - TRUTH.at(estimate.stamp))[:2])


def outcomes(estimator):
    return [report.status for report in estimator.closures()]


def test_twenty_metres_and_thirty_degrees_close_but_only_on_much_evidence():
    estimator, live = drive(lap_closures(16), slip_rad=0.6)
    (report,) = [one for one in estimator.closures() if one.shift_m > 15]
    assert report.status is Status.ACCEPTED
    assert report.shift_m > 20
    assert abs(report.turn_rad) > np.radians(30)
    assert report.evidence > 7
    assert error_m(live[-1]) < 0.3
    assert position_error_m(estimator.trajectory(), TRUTH) < 0.3


def test_the_covariance_shrinks_on_returning_to_the_start():
    estimator, live = drive(lap_closures(5))
    sigmas = [np.sqrt(estimate.covariance.trace()) for estimate in live]
    assert outcomes(estimator)[0] is Status.ACCEPTED
    assert sigmas[-1] < min(0.15, sigmas[int(LAP_S / STEP_S)] / 4)


def test_a_false_closure_is_switched_off_by_later_evidence():
    false = [replace(closure(140.0 + n, earlier=2.0 + n), evidence=3) for n in range(4)]
    estimator, live = drive([*false, *lap_closures(24)])
    assert max(map(error_m, live)) > 10
    assert outcomes(estimator)[0] is Status.SWITCHED_OFF
    assert error_m(live[-1]) < 0.3
    assert position_error_m(estimator.trajectory(), TRUTH) < 0.2


def test_no_evidence_folds_the_map_further_than_drift_could():
    estimator, live = drive(
        [replace(closure(40.0 + n, earlier=2.0 + n), evidence=4) for n in range(9)]
    )
    (report,) = estimator.closures()
    assert report.status is Status.REFUSED
    assert "no drift" in report.reason
    assert error_m(live[-1]) < 0.5


def test_a_place_with_a_look_alike_is_not_accepted():
    rivals = [replace(one, earlier=one.earlier + 3) for one in lap_closures(14)]
    estimator, _ = drive([*lap_closures(14), *rivals], slip_rad=0.3)
    assert set(outcomes(estimator)) == {Status.REFUSED}
    assert "fits too" in estimator.closures()[-1].reason


def test_a_closure_undoes_a_dispute_that_the_wrong_source_won():
    estimator, _ = drive(lap_closures(8), seen_off=(0, 0, 0.12))
    assert estimator.counts["wheel_slips"]
    assert "disagreed" in estimator.closures()[0].reason
    assert position_error_m(estimator.trajectory(), TRUTH) < 0.2
