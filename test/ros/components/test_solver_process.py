import numpy as np
import pytest

from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.factors import FACTOR_ROW, motion_factor
from salient_slam.ros.components.solver_process import SolverProcess

pytest.importorskip("gtsam")
PROBLEM = (
    {0: np.zeros(3), 1: np.array([0.8, 0.1, 0])},
    np.array([motion_factor(0, 1, np.array([1.0, 0, 0.2]), 0.01 * np.eye(3))], FACTOR_ROW),
    0,
)


@pytest.fixture
def process():
    running = SolverProcess()
    yield running
    running.close()


def test_the_child_solves(process, monkeypatch):
    monkeypatch.delattr(solver, "solve")
    for _ in range(2):
        np.testing.assert_allclose(process.solve(*PROBLEM)[0][1], [1, 0, 0.2], atol=1e-3)


def test_when_it_has_died_the_caller_does(process):
    process._child.kill()
    for _ in range(2):
        np.testing.assert_allclose(process.solve(*PROBLEM)[0][1], [1, 0, 0.2], atol=1e-3)
