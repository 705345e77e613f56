import numpy as np
import pytest
from support.geometry import jacobian

from salient_slam.core.geometry import se2
from salient_slam.estimation.graph import factors, sightings, solver
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import MOTION, SIGHTING, between_factor
from salient_slam.estimation.graph.variables import KEYFRAME, POINT, VECTOR, Prior, variable
from salient_slam.estimation.landmarks.kinds.beacon import Beacon
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.landmark import Landmark

STEP, NOISE = np.array([1.0, 0, 0]), np.diag([1e-2, 1e-2, 1e-4])


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def gtsam():
    return pytest.importorskip("gtsam")


def chain(count, optimiser=None):
    graph = FactorGraph(optimiser or solver.IncrementalSolver())
    for key in range(count):
        graph.add_variables(variable(KEYFRAME, key * STEP, key))
        if key:
            graph.add_factors(between_factor(MOTION, key - 1, key, STEP, NOISE))
    graph.hold(0, Prior(np.zeros(3), 1e-6 * np.eye(3)))
    return graph


def test_a_sighting_factor_says_what_the_sighting_does(rng):
    """Moving the observer costs the same under the factor as under the measurement's own model."""
    sighting = RangeBearing(np.zeros(3), 3, 0.3, np.diag([0.02, 0.005]) ** 2)
    observer = rng.normal(size=3)
    mean = sighting.locate(observer)[0] + rng.normal(0, 0.005, 2)
    landmark = Landmark(0, "beacon", Beacon(1, 0), mean, np.eye(2), 0)
    step, information, _ = sightings.measure(landmark, sighting, observer, observer)
    moved = se2.compose(observer, rng.normal(0, 0.01, 3))
    variables = np.concatenate([variable(KEYFRAME, moved), variable(POINT, mean)])
    sigmas = factors.mahalanobis(factors.factor(SIGHTING, 0, 1, step, information), variables)
    residual = sighting.compare(moved, mean)[0]
    cost = residual @ np.linalg.solve(sighting.noise, residual)
    assert sigmas.item() ** 2 == pytest.approx(cost, rel=0.05, abs=0.02)


@pytest.mark.parametrize(("kind", "size"), [(SIGHTING, 1), (MOTION, 4)])
def test_the_jacobians_of_factors_with_a_third_variable(rng, kind, size):
    at, third, root = rng.normal(size=(2, 3)), rng.uniform(0.3, 0.6, size), rng.normal(size=(3, 3))
    row = factors.factor(kind, 0, 1, se2.between(*at) + rng.normal(0, 0.1, 3), root @ root.T)
    factors.calibrated(row, 2, third + 0.01, rng.normal(size=(3, size)))

    def variables(nudge):
        poses = se2.compose(at, nudge[:6].reshape(2, 3))
        rows = [variable(KEYFRAME, pose) for pose in poses]
        return np.concatenate([*rows, variable(VECTOR, third + nudge[6:])])

    zero = np.zeros(6 + size)
    (error,), (analytic,) = factors.linearised(row, variables(zero))
    numeric = jacobian(lambda nudge: factors.linearised(row, variables(nudge))[0][0], zero)
    np.testing.assert_allclose(analytic[:, : 6 + size], numeric, atol=1e-6)
    assert np.linalg.norm(error) == pytest.approx(
        factors.mahalanobis(row, variables(zero)), rel=0.05
    )


def test_a_closure_calibrates_the_steps_before_it(gtsam):
    graph = chain(11)
    scale = graph.add_variables(variable(VECTOR, np.zeros(1)))
    graph.set_prior(scale, Prior(np.zeros(1), np.eye(1)))
    for index in range(10):
        factors.calibrated(graph.factors[index : index + 1], scale, np.zeros(1), STEP[:, None])
    graph.add_factors(between_factor(factors.CLOSURE, 0, 5, 5.5 * STEP, NOISE / 100))
    assert graph.optimise(5)
    np.testing.assert_allclose(graph.poses[10], 11 * STEP, atol=0.01)


def test_an_outlier_loses_its_weight(gtsam):
    graph = chain(5)
    for step in (STEP, STEP, np.array([1.0, 5, 0])):
        graph.add_factors(between_factor(MOTION, 2, 3, step, NOISE))
    assert graph.optimise(10)
    np.testing.assert_allclose(graph.poses[4], 4 * STEP, atol=0.03)


def test_the_relative_covariance_leaves_out_what_both_poses_share(gtsam):
    graph = chain(20)
    before = graph.marginal(19)
    np.testing.assert_allclose(graph.relative_covariance(18, 19), NOISE, atol=1e-5)
    np.testing.assert_allclose(graph.marginal(19), before, rtol=1e-6, atol=1e-9)
    assert before[1, 1] > 30 * NOISE[1, 1]


def test_a_solver_that_lost_its_state_gets_everything_again(gtsam):
    solvers = [solver.IncrementalSolver()]
    graph = chain(5, lambda update: solvers[-1](update))
    before = graph.marginal(4)
    solvers.append(solver.IncrementalSolver())
    np.testing.assert_allclose(graph.marginal(4), before)
    assert graph.failures == 1
