"""Where a pan-tilt-zoom camera points, and how far it can.

Its head's frame is that of a body (x ahead, z up) at zero pan and tilt.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.schema import setting

# Wider than the steps of a head's encoders, and of a zoom lens's table of focal lengths.
SAME_ANGLE_RAD = math.radians(0.5)
SAME_ZOOM_SHARE = 0.05


class Aim(NamedTuple):
    """The fields are named as the joints are."""

    pan: float = 0.0
    """rad, to the left."""
    tilt: float = 0.0
    """rad, upwards."""
    zoom: float = 1.0
    """The focal length over the shortest."""

    @classmethod
    def along(cls, ray_in_head: Array, zoom: float = 1.0) -> "Aim":
        x, y, z = ray_in_head.tolist()
        return cls(math.atan2(y, x), math.atan2(z, math.hypot(x, y)), zoom)

    def head_from_optical(self) -> Transform:
        head_from_body = np.eye(4)
        head_from_body[:3, :3] = Rotation.from_euler("ZY", (self.pan, -self.tilt)).as_matrix()
        return head_from_body @ se3.BODY_FROM_OPTICAL

    def is_near(self, other: "Aim") -> bool:
        turn = max(abs(self.pan - other.pan), abs(self.tilt - other.tilt))
        return turn < SAME_ANGLE_RAD and abs(self.zoom - other.zoom) < SAME_ZOOM_SHARE * self.zoom


@dataclass(frozen=True)
class PtzSettings:
    """The limits of the pan-tilt-zoom camera. The defaults are the Canon VC-C4's."""

    max_pan_deg: float = setting(98.0, "To either side.", 0.0, 180.0)
    min_tilt_deg: float = setting(-30.0, "Downwards is negative.", -90.0, 0.0)
    max_tilt_deg: float = setting(88.0, "Upwards is positive.", 0.0, 90.0)
    max_zoom: float = setting(16.0, "The longest focal length over the shortest.", 1.0, 100.0)

    def clip(self, aim: Aim) -> Aim:
        """The nearest aim that the camera can take."""
        low = (*np.radians([-self.max_pan_deg, self.min_tilt_deg]), 1)
        high = (*np.radians([self.max_pan_deg, self.max_tilt_deg]), self.max_zoom)
        return Aim(*np.clip(aim, low, high).tolist())


FIXED_CAMERA = PtzSettings(0.0, 0.0, 0.0, 1.0)
