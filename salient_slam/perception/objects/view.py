"""From a training picture to a view: the object alone, at a modest size."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.errors import InputError
from salient_slam.perception.objects.pixels import VIVID, as_bgr, at_most, chroma, resized

VIEW_PX = 320
"""The longest side of a view. A robot seldom sees an object larger."""
PICTURE_PX = 4 * VIEW_PX
"""The longest side of a picture that is of use, if the object is a small part of it."""
MIN_SIDE_PX = 8
_OPAQUE = 128
_SEGMENTATION_PX = 128
_BORDER_PX = 3
# In grey levels: what tells an edge from noise, and contents from a plain border.
_EDGE_STEP, _CONTENT_STEP = 8, 40
_PLAIN_SHARE = 0.97
# Contents that come this near to all four sides are print on an object that fills the picture.
_MARGIN_SHARE = 0.15
# A foreground is believed if it fills this much of its own hull, and of the picture.
_SOLID_SHARE, _LEAST_SHARE = 0.75, 0.03
# A view that fills this much of its own hull counts as convex.
_CONVEX = 0.96


@dataclass(frozen=True, eq=False)
class ObjectView:
    """One side of an object, cropped to it."""

    bgra: Image
    """Alpha is 255 on the object and 0 around it, where the colour is the object's mean."""
    outlined: bool
    """False if the object could not be told from its background, so the mask may hold both."""

    @cached_property
    def bgr(self) -> Image:
        return as_bgr(self.bgra)

    @cached_property
    def mask(self) -> Array:
        return self.bgra[..., 3] >= _OPAQUE

    @cached_property
    def outline(self) -> Array:
        """(n, 2) corners of the mask's convex hull."""
        return cv2.convexHull(cv2.findNonZero(self.mask.astype(np.uint8))).reshape(-1, 2)

    @cached_property
    def centre(self) -> Array:
        return np.asarray(np.argwhere(self.mask).mean(axis=0)[::-1])

    @cached_property
    def is_shaped(self) -> bool:
        """Does its outline say anything? A convex one is shared by all boxes, cans or balls."""
        return bool(self.mask.sum() < _CONVEX * cv2.contourArea(self.outline))

    def scaled(self, scale: float, scale_y: float | None = None) -> "ObjectView":
        return ObjectView(resized(self.bgra, scale, scale_y), self.outlined)


def make_view(picture: Image, label: str) -> ObjectView:
    """`picture` is grey, BGR or BGRA; `label` names it in the InputError if it is of no use."""
    require_features(picture, label)
    picture = at_most(picture, PICTURE_PX)
    bgr, mask = as_bgr(picture), _opaque(picture)
    outline = _find_object(bgr) if mask.all() else mask
    mask = mask if outline is None else outline
    bgra = np.dstack([bgr, mask * np.uint8(255)])
    bgra[~mask, :3] = cv2.mean(bgr, mask.astype(np.uint8))[:3]
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    return ObjectView(
        at_most(bgra[y : y + height, x : x + width], VIEW_PX).copy(), outline is not None
    )


def require_features(picture: Image, label: str) -> None:
    """Raises InputError unless the picture has edges, or is a cut-out of a vivid colour."""
    if picture.dtype != np.uint8 or picture.ndim < 2 or picture.shape[2:] not in ((), (3,), (4,)):
        raise InputError(f"{label} is not an 8-bit grey, BGR or BGRA image")
    small = at_most(picture, _SEGMENTATION_PX) if picture.size else picture
    mask = _opaque(small)
    if min(mask.any(axis=0).sum(), mask.any(axis=1).sum()) < MIN_SIDE_PX:
        raise InputError(
            f"{label} is too small, or nearly all transparent. Give a picture that the object fills"
        )
    bgr, square = as_bgr(small), np.ones((3, 3), np.uint8)
    steps = cv2.morphologyEx(cv2.blur(bgr, (3, 3)), cv2.MORPH_GRADIENT, square).max(axis=2)
    inner = cv2.erode(mask.astype(np.uint8), square, iterations=3) > 0
    has_edges = np.count_nonzero(steps[inner] > _EDGE_STEP) >= 2 * MIN_SIDE_PX
    if not has_edges and (mask.all() or np.abs(chroma(bgr[mask])).mean() < VIVID):
        raise InputError(
            f"{label} is featureless: it shows no pattern and no coloured shape. "
            "Give a sharp, well lit picture of the whole object"
        )


def _opaque(picture: Image) -> Array:
    if picture.shape[2:] == (4,):
        return picture[..., 3] >= _OPAQUE
    return np.ones(picture.shape[:2], bool)


def _find_object(bgr: Image) -> Array | None:
    """The mask of the object in a picture that came without one, or None if that is unclear."""
    small = at_most(bgr, _SEGMENTATION_PX)
    border = np.ones(small.shape[:2], bool)
    border[_BORDER_PX:-_BORDER_PX, _BORDER_PX:-_BORDER_PX] = False
    contents = np.abs(small - np.median(small[border], axis=0)).max(axis=2) > _CONTENT_STEP
    if contents[border].mean() > 1 - _PLAIN_SHARE or contents.mean() < _LEAST_SHARE:
        found = _foreground(small, border)
    else:
        found = _hull(contents)
        x, y, width, height = cv2.boundingRect(found)
        size = np.array(small.shape[1::-1])
        if (np.maximum((x, y), size - (x + width, y + height)) < _MARGIN_SHARE * size).all():
            found[:] = 255
    return None if found is None else cv2.resize(found, bgr.shape[1::-1]) >= _OPAQUE


def _foreground(bgr: Image, border: Array) -> Array | None:
    """By GrabCut: one solid shape in the middle that looks unlike the border."""
    labels = np.where(border, cv2.GC_BGD, cv2.GC_PR_BGD).astype(np.uint8)
    height, width = labels.shape
    labels[height // 4 : -(height // 4), width // 4 : -(width // 4)] = cv2.GC_PR_FGD
    cv2.setRNGSeed(0)  # GrabCut starts from OpenCV's k-means
    models = np.zeros((1, 65)), np.zeros((1, 65))
    cv2.grabCut(bgr, labels, (0, 0, 0, 0), *models, 2, cv2.GC_INIT_WITH_MASK)
    _, parts = cv2.connectedComponents((labels == cv2.GC_PR_FGD).astype(np.uint8))
    middle = parts[height // 2, width // 2]
    shape = parts == middle
    if middle == 0 or shape.mean() < _LEAST_SHARE:
        return None
    hull = _hull(shape)
    return hull if shape.sum() >= _SOLID_SHARE * np.count_nonzero(hull) else None


def _hull(mask: Array) -> Array:
    filled = np.zeros(mask.shape, np.uint8)
    points = np.argwhere(mask)[:, ::-1].astype(np.int32)
    return cv2.fillConvexPoly(filled, cv2.convexHull(points), (255,))
