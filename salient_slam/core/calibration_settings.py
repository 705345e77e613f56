"""An earlier calibration as settings. `salient-slam calibrate` writes them."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.calibration import (
    DISPARITY,
    FOCAL,
    PARAMETERS,
    TIME_OFFSET,
    SensorCalibration,
)
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import Mount
from salient_slam.core.schema import setting


@dataclass(frozen=True)
class SensorSettings:
    """The pose of one sensor's frame in the base frame, and its time offset."""

    frame: str = setting("", "The frame_id of its messages. Empty if it is not calibrated.")
    x: float = setting(0.0, "Forward, in m.", -10.0, 10.0)
    y: float = setting(0.0, "Left, in m.", -10.0, 10.0)
    z: float = setting(0.0, "Up, in m.", -10.0, 10.0)
    roll_deg: float = setting(0.0, "About the base's x axis, first.", -360.0, 360.0)
    pitch_deg: float = setting(0.0, "About its y axis.", -360.0, 360.0)
    yaw_deg: float = setting(0.0, "About its z axis, last.", -360.0, 360.0)
    stamps_late_s: float = setting(
        0.0, "How much later its stamps are than the odometry's.", -2.0, 2.0
    )
    unrevealed: str = setting(
        "", "What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas."
    )

    def calibration(self, sensor: str) -> SensorCalibration:
        """Raises SettingsError if the values make none."""
        if not self.frame:
            raise SettingsError(
                f"calibration.{sensor} has values but no frame. "
                f"Set calibration.{sensor}.frame to the frame_id of that sensor's messages"
            )
        unrevealed = [name for name in map(str.strip, self.unrevealed.split(",")) if name]
        if unknown := [name for name in unrevealed if name not in PARAMETERS]:
            raise SettingsError(
                f"calibration.{sensor}.unrevealed takes {', '.join(PARAMETERS)}, not '{unknown[0]}'"
            )
        angles = (self.roll_deg, self.pitch_deg, self.yaw_deg)
        rotation = Rotation.from_euler("xyz", angles, degrees=True).as_quat().tolist()
        pose = se3.from_quaternion((self.x, self.y, self.z), rotation)
        errors = np.zeros(len(PARAMETERS))
        for index in (TIME_OFFSET, FOCAL, DISPARITY):
            errors[index] = getattr(self, PARAMETERS[index], 0.0)
        is_open = np.isin(PARAMETERS, unrevealed).astype(float)
        mount = Mount(frame_name(self.frame), pose)
        return SensorCalibration(sensor, mount, errors, is_open, np.ones(len(PARAMETERS)))

    def updated(self, estimate: SensorCalibration) -> "SensorSettings":
        """Rounded to well below what a drive can tell."""
        pose = estimate.base_from_sensor
        values = dict(zip(PARAMETERS, estimate.errors, strict=True))
        values |= zip("xyz", pose[:3, 3], strict=True)
        angles = np.degrees(roll_pitch_yaw(pose))
        values |= zip(("roll_deg", "pitch_deg", "yaw_deg"), angles, strict=True)
        own = {name: round(float(values[name]), 4) + 0.0 for name in vars(self) if name in values}
        texts = {"frame": estimate.frame, "unrevealed": ", ".join(estimate.unrevealed)}
        changes: dict[str, Any] = own | texts
        return replace(self, **changes)


@dataclass(frozen=True)
class CameraSettings(SensorSettings):
    """The pose of one camera's optical frame in the base frame, its time offset and its lens."""

    focal_error: float = setting(
        0.0, "The true focal length is CameraInfo's times one plus this.", -0.5, 0.5
    )


@dataclass(frozen=True)
class StereoPairSettings(CameraSettings):
    """The pose of the left camera's rectified optical frame, its time offset and its lenses."""

    disparity_offset_px: float = setting(0.0, "To be added to measured disparities.", -10.0, 10.0)


@dataclass(frozen=True)
class WheelSettings:
    """What must be added to the readings of the wheels and the gyro. Zero if it is not known."""

    distance_scale_error: float = setting(0.0, "Per metre driven.", -1.0, 1.0)
    heading_bias_rad_per_m: float = setting(0.0, "To the heading, per metre driven.", -1.0, 1.0)
    turn_scale_error: float = setting(0.0, "Per radian turned.", -1.0, 1.0)
    sideways_scale_error: float = setting(0.0, "Per metre driven sideways.", -1.0, 1.0)
    sideways_m_per_rad: float = setting(0.0, "To the left, per radian turned.", -1.0, 1.0)
    gyro_scale_error: float = setting(0.0, "Per radian that the gyro reads.", -1.0, 1.0)


@dataclass(frozen=True)
class CalibrationSettings:
    """Where self-calibration starts. `salient-slam calibrate` writes this section."""

    stereo: StereoPairSettings = field(default_factory=StereoPairSettings)
    depth: CameraSettings = field(default_factory=CameraSettings)
    ceiling: CameraSettings = field(default_factory=CameraSettings)
    forward: CameraSettings = field(default_factory=CameraSettings)
    laser: SensorSettings = field(default_factory=SensorSettings)
    imu: SensorSettings = field(default_factory=SensorSettings)
    wheels: WheelSettings = field(default_factory=WheelSettings)

    def sensors(self) -> list[SensorCalibration]:
        """Each with its calibrated pose as the described one."""
        return [
            one.calibration(sensor)
            for sensor, one in vars(self).items()
            if isinstance(one, SensorSettings) and one != type(one)()
        ]

    def known_wheels(self) -> dict[str, float]:
        """A gyro's bias is not among them: it differs at every start."""
        values = vars(self.wheels) | {"gyro_stamps_late_s": self.imu.stamps_late_s}
        return {name: value for name, value in values.items() if value}

    def updated(
        self, sensors: Iterable[SensorCalibration], wheels: Mapping[str, float]
    ) -> "CalibrationSettings":
        """With new estimates. What they do not cover stays."""
        changes = {
            one.sensor: getattr(self, one.sensor).updated(one)
            for one in sensors
            if one.sensor in vars(self)
        }
        learnt = {
            name: round(wheels[name], 6) + 0.0 for name in vars(self.wheels) if name in wheels
        }
        return replace(self, **changes, wheels=replace(self.wheels, **learnt))


def roll_pitch_yaw(transform: Transform) -> Array:
    """About fixed axes, as in URDF."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # In gimbal lock the angles are not unique, but right.
        return np.asarray(Rotation.from_quat(se3.quaternion(transform)).as_euler("xyz"))
