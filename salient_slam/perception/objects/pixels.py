"""Small operations on images and boxes that the steps of object detection share."""

from typing import TypeAlias

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image

Box: TypeAlias = tuple[int, int, int, int]
"""x0, y0, x1, y1; the upper bounds are exclusive."""

# Added to each channel, so that the noise of dark pixels does not pass for colour.
DARK_LEVEL = 6.0
# The length of `chroma` from which a hue can be trusted under other light.
VIVID = 0.15
# Compression leaves this much between the channels of a grey picture.
_GREY_SPREAD = 3


def resized(image: Array, scale: float, scale_y: float | None = None) -> Array:
    """At least one pixel each way, and free of aliasing."""
    height, width = image.shape[:2]
    size = max(1, round(width * scale)), max(1, round(height * (scale_y or scale)))
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)


def at_most(image: Array, side_px: int) -> Array:
    longest = max(image.shape[:2])
    return resized(image, side_px / longest) if longest > side_px else image


def as_bgr(image: Image) -> Image:
    if image.ndim == 2:
        return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    return np.ascontiguousarray(image[..., :3])


def as_grey(bgr: Array) -> Array:
    return cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)


def has_colour(bgr: Image) -> bool:
    blue, green, red = cv2.split(np.ascontiguousarray(bgr[::4, ::4]))
    return bool(max(cv2.absdiff(blue, green).max(), cv2.absdiff(red, green).max()) > _GREY_SPREAD)


def chroma(bgr: Array) -> Array:
    """Normalised colour as a complex number: its angle is the hue, its length the saturation."""
    lifted = bgr + np.float32(DARK_LEVEL)
    return np.asarray(lifted @ np.exp(2j * np.pi / 3 * np.arange(3)) / lifted.sum(axis=-1))


def box_around(points: Array, shape: tuple[int, ...]) -> Box:
    """The bounds of (n, 2) points, cut to an image of this shape."""
    bounds = np.concatenate([points.min(axis=0), points.max(axis=0)])
    x0, y0, x1, y1 = np.clip(np.rint(bounds), 0, 2 * shape[1::-1]).astype(int).tolist()
    return x0, y0, x1, y1


def area(box: Box) -> int:
    return max(box[2] - box[0], 0) * max(box[3] - box[1], 0)


def union(box: Box, other: Box) -> Box:
    x0, y0, x1, y1 = zip(box, other, strict=True)
    return min(x0), min(y0), max(x1), max(y1)


def longer_side(box: Box) -> int:
    return max(box[2] - box[0], box[3] - box[1])


def share_inside(box: Box, other: Box) -> float:
    """How much of `box` lies in `other`."""
    x0, y0, x1, y1 = zip(box, other, strict=True)
    return area((max(x0), max(y0), min(x1), min(y1))) / max(area(box), 1)


def points_inside(points: Array, box: Box) -> float:
    """The share of (n, 2) points that lie in the box."""
    return float(
        ((points >= box[:2]) & (points <= box[2:])).all(axis=1).sum() / max(len(points), 1)
    )
