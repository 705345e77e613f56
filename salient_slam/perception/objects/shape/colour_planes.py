"""An image as shape matching sees it: how much of an object's main hue, and how bright."""

from collections.abc import Sequence

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.pixels import DARK_LEVEL, VIVID, chroma
from salient_slam.perception.objects.view import ObjectView

TINT, BRIGHTNESS = 0, 1
"""The first two planes. The other two are the opponent colour, along the hue and across it."""

# Cameras and lamps turn a hue by about this much.
_HUE_SIGMA_RAD = 0.36
_MIN_VIVID_SHARE, _MIN_PALE_SHARE = 0.15, 0.05
_PRIMARIES_RAD = 2 * np.pi / 3 * np.arange(3)


def main_hue(views: Sequence[ObjectView]) -> float | None:
    """The commonest vivid hue, as an angle of `chroma`; None if little of the object is vivid."""
    colours = np.concatenate([chroma(view.bgr[view.mask][::17]) for view in views])
    hues = np.angle(colours[np.abs(colours) > VIVID])
    trials = np.linspace(-np.pi, np.pi, 72, endpoint=False)
    support = _likeness(np.cos(hues - trials[:, None])).sum(axis=1)
    if support.max() < _MIN_VIVID_SHARE * len(colours):
        return None
    return float(trials[support.argmax()])


def colour_planes(bgr: Image, hue_rad: float) -> Array:
    """Four planes of about unit range. Square roots even out noise between shade and light."""
    axes = [np.cos(_PRIMARIES_RAD - hue_rad), np.sin(_PRIMARIES_RAD - hue_rad), np.ones(3)]
    along, across, total = cv2.split(cv2.transform(bgr.astype(np.float32), np.array(axes)))
    root = np.sqrt(total + 3 * DARK_LEVEL)
    along, across = along / (10 * root), across / (10 * root)
    strength = cv2.magnitude(along, across) + 1e-6
    return cv2.merge([strength * _likeness(along / strength), root / 20, along, across])


def opponent(planes: Array) -> Array:
    """As a complex number, whose angle is measured from the main hue."""
    return np.asarray(planes[..., 2] + 1j * planes[..., 3])


def gradients(planes: Array) -> Array:
    """Of tint and brightness by x, then of both by y."""
    smooth = cv2.GaussianBlur(planes[..., :2], (5, 5), 0.8)
    return np.dstack([cv2.Sobel(smooth, -1, dx, 1 - dx, scale=1 / 8) for dx in (1, 0)])


def _likeness(cosine: Array) -> Array:
    return np.asarray(np.exp((cosine - 1) / _HUE_SIGMA_RAD**2))


def white_balanced(bgr: Image) -> Image:
    """Grey world, over the pale pixels alone, so that a coloured table does not pass for light."""
    sample = bgr[::8, ::8].reshape(-1, 3)
    pale = sample[np.abs(chroma(sample)) < VIVID]
    if len(pale) < _MIN_PALE_SHARE * len(sample):
        return bgr
    white = pale.mean(axis=0) + DARK_LEVEL
    return cv2.transform(bgr, np.diag(white.min() / white))
