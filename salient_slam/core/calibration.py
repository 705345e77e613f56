"""How a sensor differs from its description in TF, in its stamps and in CameraInfo."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Array, Pose, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount

PARAMETERS = (
    "x_m",  # The sensor's shift along the base's axes.
    "y_m",
    "yaw_rad",  # Its rotation about its own origin and the base's axes: roll and pitch, then yaw.
    "stamps_late_s",  # How much later its stamps are than the odometry's.
    "roll_rad",
    "pitch_rad",
    "focal_error",  # The true focal length is the described one times one plus this.
    "disparity_offset_px",  # To be added to measured disparities.
)
"""Every sensor has the same vector of errors. Those that do not apply to it stay zero."""
X, Y, YAW, TIME_OFFSET, ROLL, PITCH, FOCAL, DISPARITY = range(len(PARAMETERS))
PLANAR = slice(X, TIME_OFFSET + 1)
"""These move what a sensor reports within the plane, whatever kind of sensor it is."""
NON_PLANAR = slice(ROLL, DISPARITY + 1)
"""These change what a camera reports."""

# A parameter counts as revealed by the drive once its sigma is this share of its prior's.
REVEALED_SHARE = 0.5


def _zeros() -> Array:
    return np.zeros(len(PARAMETERS))


@dataclass(frozen=True, eq=False)
class SensorCalibration:
    """The estimate for one sensor. The arrays follow `PARAMETERS`."""

    sensor: str
    """One of stereo, depth, ceiling, forward, laser, imu and beacon."""
    described: Mount
    errors: Array = field(default_factory=_zeros)
    sigmas: Array = field(default_factory=_zeros)
    prior_sigmas: Array = field(default_factory=_zeros)
    """Zero for a parameter that is not estimated."""

    @property
    def frame(self) -> str:
        return self.described.frame

    @property
    def stamps_late_s(self) -> float:
        return float(self.errors[TIME_OFFSET])

    @property
    def unrevealed(self) -> list[str]:
        """The parameters about which the drive has told little so far."""
        is_open = (self.sigmas > REVEALED_SHARE * self.prior_sigmas) & (self.prior_sigmas > 0)
        return [PARAMETERS[index] for index in np.flatnonzero(is_open)]

    @cached_property
    def base_from_observer(self) -> Pose:
        """The observer is where the base would be if the sensor's described pose were right.

        So whatever is computed "in the base frame" from the described mount is in its frame.
        """
        position = self.described.base_from_sensor[:2, 3]
        shift = position + self.errors[[X, Y]] - se2.rotation(self.errors[YAW]) @ position
        return np.append(shift, self.errors[YAW])

    @cached_property
    def levelled(self) -> Mount:
        """The sensor in the observer's frame: the described mount, with roll and pitch mended."""
        transform = self.described.base_from_sensor.copy()
        transform[:3, :3] = se3.tilt(*self.errors[[ROLL, PITCH]]) @ transform[:3, :3]
        return Mount(self.frame, transform)

    @cached_property
    def base_from_sensor(self) -> Transform:
        """The estimated extrinsics."""
        return np.asarray(se3.from_planar(self.base_from_observer) @ self.levelled.base_from_sensor)

    def observer_track(self, base: Track) -> Track:
        """The observer's poses by the sensor's stamps, from the base's by the odometry's."""
        poses = se2.compose(base.poses, self.base_from_observer)
        return Track(base.stamps + self.stamps_late_s, poses)

    def rig(self, described: StereoRig) -> StereoRig:
        """The estimated intrinsics. A depth camera's nominal baseline keeps its depths as read."""
        scale = 1 + float(self.errors[FOCAL])
        return replace(
            described,
            fx=described.fx * scale,
            fy=described.fy * scale,
            baseline_m=described.baseline_m / (scale if self.sensor == "depth" else 1),
            disparity_at_infinity_px=described.disparity_at_infinity_px - self.errors[DISPARITY],
        )
