import numpy as np

from salient_slam.estimation.graph import factors
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.solver import Estimate
from salient_slam.estimation.graph.variables import KEYFRAME, variable


def diverging(update):
    values = update.variables["value"].copy()
    values[:, 0] = 50.0 * update.keys
    return Estimate(update.keys, values)


def test_a_solve_that_diverges_fails_and_leaves_the_values_as_they_were():
    graph, step = FactorGraph(diverging), np.array([1.0, 0, 0])
    first, second = (graph.add_variables(variable(KEYFRAME, n * step)) for n in range(2))
    graph.add_factors(factors.factor(factors.MOTION, first, second, step, 100 * np.eye(3)))
    assert not graph.optimise(3)
    assert not graph.solve_batch()
    np.testing.assert_array_equal(graph.poses, [0 * step, step])
