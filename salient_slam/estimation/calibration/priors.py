"""All that is assumed about the robot before it has driven."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from salient_slam.core.calibration import SensorCalibration
from salient_slam.estimation.calibration.sensors import SelfCalibrationSettings
from salient_slam.estimation.motion.dead_reckoning import OdometrySettings
from salient_slam.estimation.motion.gyro import ImuSettings


@dataclass(frozen=True)
class Priors:
    odometry: OdometrySettings
    imu: ImuSettings
    self_calibration: SelfCalibrationSettings
    sensors: Sequence[SensorCalibration] = ()
    """An earlier calibration to start from."""
    wheels: Mapping[str, float] = field(default_factory=dict)
    saved: Sequence[SensorCalibration] = ()
    """That of a loaded map, which may have been made by another robot."""
