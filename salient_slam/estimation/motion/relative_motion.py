"""A measured step of the base, in the form that both the filter and the graph can use."""

from dataclasses import dataclass, field

import numpy as np

from salient_slam.core.arrays import Array, Pose

DEAD_RECKONING = "dead_reckoning"
"""The source, and the calibration, of the steps of wheels and gyro."""


@dataclass(frozen=True, eq=False)
class RelativeMotion:
    """With calibration `c`, the step that was measured is `step + jacobian @ (c - assumed)`."""

    source: str
    start: float
    end: float
    """Both on the odometry's clock. A sensor's next step starts where its last one ended."""
    step: Pose
    covariance: Array
    """Along the axes of the base at `start`, without `jitter`."""
    calibration: str
    """Whose calibration `c` is: a sensor's frame, or `DEAD_RECKONING`."""
    assumed: Array
    jacobian: Array
    jitter: Array = field(default_factory=lambda: np.zeros((2, 3)))
    """What one sigma of stamp error at each end adds to the step. It cancels within a chain."""
    is_accepted: bool = True
    """False if the filter did not use it, because other sources outvoted it."""
