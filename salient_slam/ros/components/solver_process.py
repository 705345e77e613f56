"""The keyframe graph's solver in a process of its own.

GTSAM holds the interpreter lock while it loads and while it optimises, which would stop the
thread that broadcasts `map -> odom` for as long.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from salient_slam.core.arrays import Pose, Rows
from salient_slam.estimation.graph import solver
from salient_slam.estimation.graph.factors import FACTOR_ROW


class SolverProcess:
    """Solves in a child process. If that has died, the caller solves, which only delays TF."""

    def __init__(self) -> None:
        # A new session shields it from Ctrl-C for the last solve. It exits when stdin closes.
        self._child = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[3],  # `-m` looks there first, and must find this package.
            start_new_session=True,
        )

    def solve(self, frames: Mapping[int, Pose], factors: Rows, fixed: int) -> solver.Answer:
        requests, answers = self._child.stdin, self._child.stdout
        assert requests and answers
        try:
            pickle.dump((frames, factors, fixed), requests)
            requests.flush()
            answer: solver.Answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            return solver.solve(frames, factors, fixed)
        return answer

    def close(self) -> None:
        self._child.kill()
        self._child.communicate()


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GTSAM may print.
    solver.solve(
        {0: np.zeros(3)}, np.empty(0, FACTOR_ROW), 0
    )  # Imports GTSAM before the first request.
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(solver.solve(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    serve()
