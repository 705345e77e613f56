"""How an object that was taught by few views may look from other directions."""

from collections.abc import Sequence

import cv2
import numpy as np

from salient_slam.perception.objects.view import ObjectView

_FEW_VIEWS = 4
# SIFT bears about 30 degrees of slant. A flat face at 55 degrees is this much narrower.
_FORESHORTENING = 0.57
# A rounded object is taken to be this deep for its width, and is turned by this much.
_DEPTH, _TURN_RAD = 0.6, np.radians(55)


def slanted(views: Sequence[ObjectView]) -> list[ObjectView]:
    """Each view as a flat face, turned about each of its axes and about the diagonals."""
    slants = (_FORESHORTENING, 1), (1, _FORESHORTENING)
    upright = [view.scaled(*slant) for view in _if_few(views) for slant in slants]
    return upright + [_sheared(view, sign) for view in _if_few(views) for sign in (-1, 1)]


def turned(views: Sequence[ObjectView]) -> list[ObjectView]:
    """Each shaped view as a rounded body, turned left and right about the picture's vertical."""
    shaped = [view for view in _if_few(views) if view.is_shaped]
    return [_turned(view, sign * _TURN_RAD) for view in shaped for sign in (-1, 1)]


def mirrored(views: Sequence[ObjectView]) -> list[ObjectView]:
    """Each shaped view from behind, which is true of its outline and often of its colours."""
    shaped = [view for view in _if_few(views) if view.is_shaped]
    return [ObjectView(cv2.flip(view.bgra, 1), view.outlined) for view in shaped]


def _if_few(views: Sequence[ObjectView]) -> Sequence[ObjectView]:
    return views if len(views) <= _FEW_VIEWS else []


def _sheared(view: ObjectView, sign: int) -> ObjectView:
    """Foreshortened along a diagonal."""
    linear = np.eye(2) - (1 - _FORESHORTENING) / 2 * np.outer((1, sign), (1, sign))
    corners = view.outline @ linear.T
    affine = np.column_stack([linear, -corners.min(axis=0)])
    size = (np.ptp(corners, axis=0).astype(int) + 2).tolist()
    smooth = cv2.GaussianBlur(view.bgra, (3, 3), 0.6)
    return ObjectView(
        cv2.warpAffine(smooth, affine, size, borderValue=_ground(view)), view.outlined
    )


def _ground(view: ObjectView) -> tuple[float, ...]:
    return (*view.bgr[view.mask].mean(axis=0).tolist(), 0)


def _turned(view: ObjectView, turn_rad: float) -> ObjectView:
    """Each row is an ellipse, so print slides towards the outline. The back repeats the front."""
    height, width = view.mask.shape
    left, right = view.mask.argmax(axis=1), width - view.mask[:, ::-1].argmax(axis=1)
    middles, halves = (left + right - 1)[:, None] / 2, (right - left)[:, None] / 2
    axis = np.cos(turn_rad) + 1j * _DEPTH * np.sin(turn_rad)
    y, x = np.indices((height, round(width * abs(axis)) + 1), np.float32)
    sines = ((x + 0.5) / abs(axis) - 0.5 - middles) / halves
    source_x = middles + (halves - 0.5) * np.sin(np.arcsin(sines.clip(-1, 1)) - np.angle(axis))
    bgra = cv2.remap(view.bgra, source_x.astype(np.float32), y, cv2.INTER_LINEAR)
    bgra[np.abs(sines) > 1] = _ground(view)
    return ObjectView(bgra, view.outlined)
