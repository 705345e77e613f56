"""What the settings say of the robot's body: where its sensors sit, and how large it is."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Transform
from salient_slam.core.geometry import se3
from salient_slam.core.records import Scan
from salient_slam.core.schema import setting


@dataclass(frozen=True)
class MountSettings:
    """One sensor on the base. At zero angles it looks ahead, upright."""

    frame: str = setting("", "The frame_id of its messages. Empty for no mount.")
    x: float = setting(0.0, "Forward, in m.", -10.0, 10.0)
    y: float = setting(0.0, "Left, in m.", -10.0, 10.0)
    z: float = setting(0.0, "Up, in m.", -10.0, 10.0)
    roll_deg: float = setting(0.0, "180 is upside down.", -360.0, 360.0)
    pitch_deg: float = setting(0.0, "-90 looks up.", -360.0, 360.0)
    yaw_deg: float = setting(0.0, "90 looks left.", -360.0, 360.0)

    def base_from_body(self) -> Transform:
        angles = (self.roll_deg, self.pitch_deg, self.yaw_deg)
        turn = Rotation.from_euler("xyz", angles, degrees=True)  # About fixed axes, as in URDF.
        return se3.from_quaternion((self.x, self.y, self.z), turn.as_quat().tolist())


@dataclass(frozen=True)
class Mounts:
    """Used where TF lacks the link. `camera` is a forward or a depth camera."""

    laser: MountSettings = field(default_factory=MountSettings)
    stereo: MountSettings = field(default_factory=MountSettings)
    ceiling: MountSettings = field(default_factory=lambda: MountSettings(pitch_deg=-90.0))
    camera: MountSettings = field(default_factory=MountSettings)

    def by_frame(self) -> dict[str, Transform]:
        """`base_from_frame` of each that is given. A camera's frame is its optical frame."""
        return {
            mount.frame: mount.base_from_body()
            @ (np.eye(4) if sensor == "laser" else se3.BODY_FROM_OPTICAL)
            for sensor, mount in vars(self).items()
            if mount.frame
        }


@dataclass(frozen=True)
class Footprint:
    """The robot from above. Laser echoes inside come from the robot itself, and are ignored."""

    width_m: float = setting(0.0, "From side to side; with 0, every echo counts.", 0.0, 5.0)
    front_m: float = setting(0.0, "How far it reaches ahead of the base frame.", 0.0, 5.0)
    rear_m: float = setting(0.0, "How far it reaches behind.", 0.0, 5.0)

    def without_own_echoes(self, scan: Scan) -> Scan:
        if not self.width_m:
            return scan
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        ranges = np.where(np.isfinite(scan.ranges) & (scan.ranges > 0), scan.ranges, np.nan)
        echoes = np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles), 0 * angles])
        x, y, _ = se3.apply(scan.mount.base_from_sensor, echoes).T
        is_own = (-self.rear_m < x) & (x < self.front_m) & (abs(y) < self.width_m / 2)
        return replace(scan, ranges=np.where(is_own, np.float32("nan"), scan.ranges))
