"""Does the whole of a placed view look like the image under it?

Keypoints show only that some part is there: a logo that two products share, or the picture on a
box that also hangs on the wall.
"""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.matching import Placement, transformed
from salient_slam.perception.objects.pixels import VIVID, as_grey, box_around, chroma, resized

# Coarse enough to forgive that an object is not flat.
_SIDE_PX = 48
_PATCH = (7, 7)
_TEXTURED = 8.0
_NOISE = 1.0
_CORRELATED = 0.6
_HUE_RAD = 0.6
_FADED = 0.25
_END_SHARE = 0.15
_FEW_PIXELS = 20
DEBUG = []


def agreement(placement: Placement, bgr: Image, colour: bool) -> float:
    view, seen, visible = _aligned(placement, bgr)
    if visible.sum() < _FEW_PIXELS:
        return 0
    textured, correlated = _pattern(as_grey(view.bgr), as_grey(seen), visible)
    known, shown = chroma(view.bgr), chroma(seen)
    vivid = visible & (np.abs(known) > VIVID) & colour
    ratio = shown / np.where(vivid, known, 1)
    same_hue = (np.abs(np.angle(ratio)) < _HUE_RAD) & (np.abs(ratio) > _FADED)
    sh = lambda a, m: a[m].mean() if m.sum() >= _FEW_PIXELS else np.nan
    ends = []
    for axis in np.indices(visible.shape):
        t = (axis + 0.5) / (axis.max() + 1)
        ends.append((t < _END_SHARE, t > 1 - _END_SHARE))
    pe = [np.fmax(sh(correlated, textured & a), sh(correlated, textured & b)) for a, b in ends]
    ce = [np.fmax(sh(same_hue, vivid & a), sh(same_hue, vivid & b)) for a, b in ends]
    p, c = sh(correlated, textured), sh(same_hue, vivid)
    DEBUG.append(
        (
            placement,
            np.round([len(placement.inliers), visible.sum() / view.mask.sum(), p, *pe, c, *ce], 2),
        )
    )
    if not p > 0.35 or c < 0.4 or (view.outlined and np.fmin(*ce) < 0.4):
        return 0
    return float(p)


def _aligned(placement, bgr):
    """The view, the image warped onto it, and where both show the object; at one small size."""
    height, width = placement.view.bgra.shape[:2]
    corners = transformed(
        placement.image_from_view, np.array([[0, 0], [width, 0], [width, height], [0, height]])
    )
    size_px = np.sqrt(cv2.contourArea(corners.astype(np.float32)))
    side_px = min(_SIDE_PX, size_px)
    view = placement.view.scaled(side_px / np.sqrt(width * height))
    x0, y0, x1, y1 = box_around(corners, bgr.shape)
    crop = resized(bgr[y0:y1, x0:x1], min(1, 1.5 * side_px / size_px))
    crop_from_small = (
        np.linalg.inv(_magnification(crop.shape, (y1 - y0, x1 - x0), (x0, y0)))
        @ placement.image_from_view
        @ _magnification(view.bgra.shape, (height, width), (0, 0))
    )
    seen = cv2.warpPerspective(
        cv2.cvtColor(crop, cv2.COLOR_BGR2BGRA),
        crop_from_small,
        view.bgra.shape[1::-1],
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
    )
    return view, seen[..., :3], np.minimum(view.bgra[..., 3], seen[..., 3]) == 255


def _magnification(
    small: tuple[int, ...], large: tuple[int, ...], corner: tuple[int, int]
) -> Array:
    """From the pixels of a resized part of an image to those of the image."""
    x, y = large[1] / small[1], large[0] / small[0]
    return np.array([[x, 0, corner[0] + (x - 1) / 2], [0, y, corner[1] + (y - 1) / 2], [0, 0, 1]])


def _pattern(known: Image, seen: Image, visible: Array) -> tuple[Array, Array]:
    """Where the view has a pattern, and where the image's correlates with it."""
    weight = visible.astype(np.float32)
    a, b = known.astype(np.float32), seen.astype(np.float32)
    share = cv2.blur(weight, _PATCH) + 1e-6
    mean_a, mean_b, aa, bb, ab = (
        cv2.blur(weight * each, _PATCH) / share for each in (a, b, a * a, b * b, a * b)
    )
    variance_a, variance_b = (aa - mean_a**2).clip(0), (bb - mean_b**2).clip(0)
    correlated = ab - mean_a * mean_b > _CORRELATED * np.sqrt(variance_a * (variance_b + _NOISE**2))
    return visible & (variance_a > _TEXTURED**2), correlated
