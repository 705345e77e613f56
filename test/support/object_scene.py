"""A colourful packet straight ahead of a stereo pair that drives towards it."""

import cv2
import numpy as np

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import LazyImage, Mount, StereoFrame

RIG = StereoRig(320, 240, 300, 300, 159.5, 119.5, 0.1)
MOUNT = Mount("eye", se3.from_planar(np.zeros(3), 0.5) @ se3.BODY_FROM_OPTICAL)
FRONT = np.array([1.2, 0.15, 0.6])
"""The middle of the packet's face, in the map."""
PIXEL_M = 0.0012


def packet(seed=0):
    random = np.random.default_rng(seed)
    picture = np.full((240, 180, 3), (30, 60, 200), np.uint8)
    for _ in range(70):
        corners = random.integers(0, (180, 240)) + random.integers(-25, 25, (3, 2))
        cv2.fillPoly(picture, [corners.astype(np.int32)], random.integers(0, 256, 3).tolist())
    return picture


def view(x_m, y_m=0.0, zoom=1.0):
    """What a camera there sees, facing along x."""
    scale = zoom * RIG.fx / (FRONT[0] - x_m)
    middle = np.array([RIG.cx, RIG.cy]) - scale * (FRONT[1:] - (y_m, 0.5))
    corner = middle - scale * PIXEL_M * np.array([89.5, 119.5])
    warp = np.column_stack([scale * PIXEL_M * np.eye(2), corner])
    smooth = cv2.GaussianBlur(packet(), (0, 0), 1)
    return cv2.warpAffine(smooth, warp, (RIG.width, RIG.height), borderValue=(120, 120, 120))


def pair(stamp, x_m):
    left, right = LazyImage(lambda: view(x_m)), LazyImage(lambda: view(x_m, -RIG.baseline_m))
    return StereoFrame(stamp, MOUNT, RIG, left, right)
