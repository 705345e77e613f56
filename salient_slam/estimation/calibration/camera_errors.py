"""A camera's tilt and intrinsics in one frame: its calibration, and the body's sway on top."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.records import Observations
from salient_slam.estimation.calibration.corrections import corrected
from salient_slam.estimation.calibration.dead_reckoning import DeadReckoningModel
from salient_slam.estimation.calibration.sensors import SensorCalibrations
from salient_slam.estimation.filter.gaussian import Block, Gaussian
from salient_slam.estimation.filter.pose_window import Clone
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.motion.motion_model import GYRO_LATE

# The sigma of the sway about each axis is learnt, by the likelihood's gradient.
FIRST_SWAY, LEAST_SWAY, MOST_SWAY = 0.005, 0.001, 0.02
RATE, MAX_NIS = 0.05, 9.0
# Lower than the wheels' target, so that sway is not booked as wheel noise.
TARGET_NIS = 0.6
SWAYS_FROM_SPEED = 0.05  # m/s or rad/s
# A sill or a cable tilts the body by far more than its usual sway; less so once an IMU has
# accounted for it.
BUMP_SIGMA, BUMP_SIGMA_WITH_IMU = 0.025, 0.005
# While the robot turns, a rolling shutter shears a forward camera's image as a roll would.
READOUT_S = 0.015


@dataclass(frozen=True, eq=False)
class FrameErrors:
    """The errors that are left in one corrected frame. The blocks are empty but for a camera."""

    block: Block
    calibration: Block
    """The lasting errors that it derives from."""
    assumed: Array
    """Their mean when the frame was corrected."""
    sway_variances: Array
    """Shared with the next frames."""
    bump_sigma: float

    @property
    def tilt(self) -> Block:
        return self.block[:2]


class CameraErrors:
    def __init__(
        self, state: Gaussian, model: DeadReckoningModel, sensors: SensorCalibrations
    ) -> None:
        self._state, self._model, self._sensors = state, model, sensors
        self._sways: dict[tuple[str, bool], Array] = defaultdict(lambda: np.full(2, FIRST_SWAY**2))

    def corrected(self, observations: Observations, stamp: float) -> Observations:
        """Mended for the calibration, and for the body's tilt at a stamp if an IMU tells it."""
        if not FRAME_MODELS[observations.kind].camera_errors:
            return observations
        calibration = self._sensors.of(observations.mount)
        return corrected(observations, calibration, self._body_tilt(stamp) or (0.0, 0.0))

    def add(self, observations: Observations, clone: Clone) -> FrameErrors:
        """Add to the state what `corrected` has left. The caller removes it after the frame."""
        indices = list(FRAME_MODELS[observations.kind].camera_errors)
        parent = self._sensors.block(observations.mount.frame)[indices]
        if not indices:
            return FrameErrors(parent, parent, np.empty(0), np.empty(0), 0.0)
        has_imu = self._body_tilt(clone.stamp) is not None
        sway, variances = self._sways[observations.kind, has_imu], np.zeros(len(indices))
        variances[:2] = sway
        if observations.kind != "ceiling":
            variances[0] += (READOUT_S * clone.velocity[2]) ** 2
        noise, identity = np.diag(variances), np.eye(len(indices))
        block = self._state.add(np.zeros(len(indices)), noise, None, parent, identity)
        bump_sigma = BUMP_SIGMA_WITH_IMU if has_imu else BUMP_SIGMA
        return FrameErrors(block, parent, self._state.mean[parent], sway, bump_sigma)

    def learn_sway(self, errors: FrameErrors, clone: Clone) -> None:
        """From a frame that has corrected the state."""
        if not len(errors.block) or np.abs(clone.velocity).max() < SWAYS_FROM_SPEED:
            return
        tilt, lasting, prior = errors.tilt, errors.calibration[:2], errors.sway_variances
        mean, covariance = self._state.mean, self._state.covariance
        sways = mean[tilt] - mean[lasting] + errors.assumed[:2]
        left = covariance[tilt, tilt] + covariance[lasting, lasting] - 2 * covariance[tilt, lasting]
        explained = np.maximum(prior - left, 1e-12)
        nis = np.minimum(sways**2 / explained, MAX_NIS)
        growth = np.exp(RATE * explained / prior * (nis - TARGET_NIS))
        prior[:] = np.clip(prior * growth, LEAST_SWAY**2, MOST_SWAY**2)

    def _body_tilt(self, stamp: float) -> tuple[float, float] | None:
        return self._model.raw.tilt.at(stamp + float(self._model.mean[GYRO_LATE]))
