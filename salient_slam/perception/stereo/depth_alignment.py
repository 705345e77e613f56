"""Learn by how many pixels a depth image lies beside its colour image.

One pixel puts a floor that is seen at a slant about 1 % too near or too far, and the map's scale
with it. Motion shows the shift: the floor and each wall then disagree about the distance driven.
"""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.stereo.ego_motion import EgoMotion

FIRST_SIGMA_PX = 3.0
DRIFT_PX = 0.01  # for each pair of frames
# The errors of one pair of frames are not independent, so it tells the shift no better than this.
LEAST_SIGMA_PX = 0.7
MAX_SHIFT_PX = 12.0


class DepthAlignment:
    def __init__(self) -> None:
        self.shift_px = np.zeros(2)
        """From a colour pixel to the depth pixel that shows the same point."""
        self._covariance = FIRST_SIGMA_PX**2 * np.eye(2)

    def learn(self, ego: EgoMotion, slopes: Array, focal_variance: float) -> None:
        """`slopes` are each track's (n, 2) change of disparity by column and by row."""
        by_shift = ego.point_jacobians[..., 7:] * slopes[:, None]
        rows = np.concatenate([ego.point_jacobians[..., :7], by_shift], axis=2).reshape(-1, 9)
        # The motion and the focal length are unknown too; the intrinsics were at their optimum.
        information = rows.T @ rows
        information[:7, :7] += np.diag([*[1e-6] * 6, 1 / focal_variance])
        gradient = rows.T @ ego.weighted_residuals.ravel()
        share = np.linalg.solve(information[:7, :7], information[:7, 7:]).T
        gradient = gradient[7:] - share[:, :6] @ gradient[:6]
        noise = np.linalg.inv(information[7:, 7:] - share @ information[:7, 7:] + 1e-6 * np.eye(2))
        total = self._covariance + noise + LEAST_SIGMA_PX**2 * np.eye(2)
        innovation = noise @ gradient
        total *= max(innovation @ np.linalg.solve(total, innovation) / 4, 1)
        gain = np.linalg.solve(total, self._covariance).T
        self.shift_px = np.clip(self.shift_px + gain @ innovation, -MAX_SHIFT_PX, MAX_SHIFT_PX)
        self._covariance = (np.eye(2) - gain) @ self._covariance + DRIFT_PX**2 * np.eye(2)
