import numpy as np
import pytest

from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import MOTION, between_factor
from salient_slam.estimation.graph.variables import KEYFRAME, variable
from salient_slam.ros.components.solver_process import SolverProcess

pytest.importorskip("gtsam")
STEP = np.array([1.0, 0, 0])


def extend(graph):
    """Add a keyframe in the wrong place, and check that it is moved."""
    key = graph.add_variables(variable(KEYFRAME, np.array([0.8, 0.1, 0]), 1.0))
    graph.add_factors(between_factor(MOTION, key - 1, key, STEP, 0.01 * np.eye(3)))
    assert graph.optimise(3)
    np.testing.assert_allclose(graph.poses[key], key * STEP, atol=1e-3)


def graph_of(process):
    graph = FactorGraph(process.solve)
    graph.add_variables(variable(KEYFRAME, np.zeros(3), 0.0))
    return graph


@pytest.fixture
def process():
    running = SolverProcess()
    yield running
    running.close()


def test_the_child_solves_and_keeps_its_state(process, monkeypatch):
    monkeypatch.delattr(solver, "IncrementalSolver")
    graph = graph_of(process)
    extend(graph)
    extend(graph)
    assert not graph.failures


def test_when_it_has_died_the_caller_does(process):
    graph = graph_of(process)
    extend(graph)
    process._child.kill()
    extend(graph)
    extend(graph)
    assert graph.failures == 1
