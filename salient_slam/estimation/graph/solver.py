"""Robust least squares over planar frames. The only module that uses GTSAM."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec

import numpy as np

from salient_slam.core.arrays import Pose, Rows

MISSING = (
    "GTSAM is not installed, so the filter runs alone: it closes only the loops that its own "
    "uncertainty reaches. Install it with: python3 -m pip install gtsam"
)
HUBER_SIGMAS = 2.0
MAX_ITERATIONS = 25

Answer = tuple[dict[int, Pose], float]
"""The best pose of every frame, and the cost that is left."""
Solver = Callable[[Mapping[int, Pose], Rows, int], Answer]


def is_available() -> bool:
    return find_spec("gtsam") is not None


def solve(frames: Mapping[int, Pose], factors: Rows, fixed: int) -> Answer:
    """Starts from the poses given."""
    import gtsam  # It takes a moment to load, and many runs never need it.

    keys = {node: key for key, node in enumerate(frames)}
    values, graph = gtsam.Values(), gtsam.NonlinearFactorGraph()
    models = gtsam.noiseModel
    kernel = models.mEstimator.Huber.Create(HUBER_SIGMAS)
    # Any piece that nothing ties to the rest stays where it is.
    firm, loose = (models.Isotropic.Sigma(3, sigma) for sigma in (1e-5, 1e3))
    for node, key in keys.items():
        pose = gtsam.Pose2(*frames[node])
        values.insert(key, pose)
        graph.add(gtsam.PriorFactorPose2(key, pose, firm if node == fixed else loose))
    ends = factors[["first", "second", "is_link"]].tolist()
    for (first, second, is_link), step, information in zip(
        ends, factors["step"].tolist(), factors["information"], strict=True
    ):
        plain = models.Gaussian.Information(information, False)
        noise = plain if is_link else models.Robust.Create(kernel, plain)
        graph.add(gtsam.BetweenFactorPose2(keys[first], keys[second], gtsam.Pose2(*step), noise))

    options = gtsam.LevenbergMarquardtParams()
    options.setMaxIterations(MAX_ITERATIONS)
    options.setRelativeErrorTol(1e-3)
    options.setlambdaInitial(1e-8)
    result = gtsam.LevenbergMarquardtOptimizer(graph, values, options).optimize()
    poses = np.asarray(gtsam.utilities.extractPose2(result))
    return dict(zip(frames, poses, strict=True)), float(graph.error(result))
