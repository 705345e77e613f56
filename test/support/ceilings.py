"""Flat ceilings drawn by slope, and seen through any lens from any mount."""

from dataclasses import replace

import cv2
import numpy as np

from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.records import CeilingFrame, LazyImage, Mount

PINHOLE = Camera.pinhole(320, 240, 170)
CAMERAS = {
    "pinhole": PINHOLE,
    "plumb_bob": replace(PINHOLE, distortion=np.array([-0.2, 0.04, 0.002, -0.001, 0])),
    "rational": replace(
        PINHOLE,
        distortion=np.array([0.3, 0.02, 0, 0, 0, 0.5, 0.04, 0]),
        distortion_model="rational_polynomial",
    ),
    "fisheye": replace(
        Camera.pinhole(320, 240, 140),
        distortion=np.array([0.02, -0.01, 0, 0]),
        distortion_model="equidistant",
    ),
}
TEXELS, HALF = 300, 750
RECTANGLE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
ELL = 0.05 * np.array([-2 - 2j, 4 - 2j, 4, 0, 3j, -2 + 3j])


def bar(centre, length, width, angle=0.0):
    corners = (RECTANGLE.real * length + 1j * RECTANGLE.imag * width) / 2
    return centre + corners * np.exp(1j * angle)


def ceiling(*shapes, grey=140):
    """A texture from (complex corners, grey level) pairs."""
    texture = np.full((2 * HALF + 1,) * 2, grey, np.uint8)
    for corners, level in shapes:
        texels = np.column_stack([corners.real, corners.imag]) * TEXELS + HALF
        cv2.fillPoly(texture, [(16 * texels).round().astype(np.int32)], level, cv2.LINE_AA, 4)
    return cv2.GaussianBlur(texture, (0, 0), 0.8)


def photograph(texture, camera=PINHOLE, rotation=None, shift=0j, seed=0):
    """`shift` is how far the camera has moved, as a slope."""
    y, x = np.mgrid[: camera.height, : camera.width]
    rays = Lens(camera).rays(np.dstack([x, y])) @ (np.eye(3) if rotation is None else rotation).T
    slopes = rays[:, :2] / rays[:, 2:] + (shift.real, shift.imag)
    where = (slopes * TEXELS + HALF).reshape(*x.shape, 2).astype(np.float32)
    image = cv2.remap(texture, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    noise = np.random.default_rng(seed).normal(0, 1.5, image.shape)
    return (image + noise).clip(0, 255).astype(np.uint8)


def frame(image, camera=PINHOLE, rotation=None, stamp=0.0):
    base_from_sensor = np.eye(4)
    if rotation is not None:
        base_from_sensor[:3, :3] = rotation
    return CeilingFrame(stamp, Mount("up", base_from_sensor), camera, LazyImage(lambda: image))
