"""Photometric verification: whether the whole of a placed view matches the image under it.

Keypoints show only that some part is there: a logo that two products share, or the picture on a box
that also hangs on the wall.
"""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.matching import Placement, transformed
from salient_slam.perception.objects.pixels import VIVID, area, as_grey, box_around, chroma, resized
from salient_slam.perception.objects.view import ObjectView

# Coarse enough to forgive that an object is not flat.
_SIDE_PX = 48
_PATCH = (7, 7)
# Standard deviations in a patch, in grey levels.
_TEXTURED, _NOISE = 8.0, 1.0
_CORRELATED = 0.6
# Another camera may turn a hue by this much, and leave this share of its saturation.
_HUE_RAD, _FADED = 0.6, 0.25
# Shares that must agree. They are low because an object may be half hidden. The fewer the
# inliers, the more of the pattern: their product must reach _EVIDENCE.
_PATTERN_SHARES, _EVIDENCE = (0.15, 0.45), 3.0
_COLOUR_SHARE, _END_SHARE = 0.3, 0.4
_GOOD_COLOUR_SHARE = 0.8
_END_WIDTH = 0.15
# The product of inliers and pattern share at which the score is 1 - 1/e.
_GOOD_EVIDENCE = 10.0
_FEW_PIXELS = 20


def agreement(placement: Placement, bgr: Image, colour: bool) -> float:
    """From 0 to 1; exactly 0 if the image refutes the placement. `colour` compares hues too."""
    aligned = _aligned(placement, bgr)
    if aligned is None:
        return 0.0
    view, seen, visible = aligned
    textured, correlated = _pattern(as_grey(view.bgr), as_grey(seen), visible)
    vivid, same_hue = _colours(view.bgr, seen, visible & colour)

    # A share of too few pixels is NaN, which refutes nothing.
    pattern, inliers = _share(correlated, textured), len(placement.inliers)
    if not pattern > np.clip(_EVIDENCE / inliers, *_PATTERN_SHARES):
        return 0.0
    if (hues := _share(same_hue, vivid)) < _COLOUR_SHARE:
        return 0.0
    # Something in front hides one end of an object. If both are missing, this is only its middle.
    for ends in _opposite_ends(visible.shape) if view.outlined else []:
        shares = [_share(correlated, textured & end) for end in ends]
        shares += [_share(same_hue, vivid & end) for end in ends]
        if np.fmax.reduce(shares) < _END_SHARE:
            return 0.0
    # Print fits a rounded object's flat view too, but then part of that lies on the background.
    in_colour = np.fmin(hues / _GOOD_COLOUR_SHARE, 1)
    return float(in_colour * (1 - np.exp(-pattern * inliers / _GOOD_EVIDENCE)))


def _share(agrees: Array, among: Array) -> float:
    return float(agrees[among].mean()) if among.sum() >= _FEW_PIXELS else np.nan


def _opposite_ends(shape: tuple[int, ...]) -> list[tuple[Array, Array]]:
    """Masks of the top and bottom, and of the left and right."""
    along = [(index + 0.5) / size for index, size in zip(np.indices(shape), shape, strict=True)]
    return [(share < _END_WIDTH, share > 1 - _END_WIDTH) for share in along]


def _aligned(placement: Placement, bgr: Image) -> tuple[ObjectView, Image, Array] | None:
    """The view, the image warped onto it, and where both show the object; at one small size."""
    height, width = placement.view.bgra.shape[:2]
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height]])
    corners = transformed(placement.image_from_view, corners)
    size_px = np.sqrt(cv2.contourArea(corners.astype(np.float32)))
    box = x0, y0, x1, y1 = box_around(corners, bgr.shape)
    if min(area(box), size_px**2) < _FEW_PIXELS:
        return None
    side_px = min(_SIDE_PX, size_px)
    view = placement.view.scaled(side_px / np.sqrt(width * height))
    # Warping does not average, so shrink first.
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


def _colours(known: Image, seen: Image, visible: Array) -> tuple[Array, Array]:
    """Where the view has a vivid colour, and where the image's is of the same hue."""
    expected = chroma(known)
    vivid = visible & (np.abs(expected) > VIVID)
    ratio = chroma(seen) / np.where(vivid, expected, 1)
    return vivid, (np.abs(np.angle(ratio)) < _HUE_RAD) & (np.abs(ratio) > _FADED)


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
