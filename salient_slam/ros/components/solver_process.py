"""The keyframe graph's solver in a process of its own.

GTSAM holds the interpreter lock while it loads and while it optimises, which would stop the
thread that broadcasts `map -> odom` for as long.
"""

import importlib
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from salient_slam.estimation.graph import solver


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
        self._stand_in: solver.IncrementalSolver | None = None

    def solve(self, update: solver.Update) -> solver.Estimate | None:
        requests, answers = self._child.stdin, self._child.stdout
        assert requests and answers
        if self._stand_in is None:
            try:
                pickle.dump(update, requests)
                requests.flush()
                estimate: solver.Estimate | None = pickle.load(answers)
            except (OSError, EOFError, pickle.UnpicklingError):
                self._stand_in = solver.IncrementalSolver()
            else:
                return estimate
        return self._stand_in(update)

    def close(self) -> None:
        self._child.kill()
        self._child.communicate()


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GTSAM may print.
    importlib.import_module("gtsam")  # Now, so that the first update does not wait for it.
    solve = solver.IncrementalSolver()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(solve(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    serve()
