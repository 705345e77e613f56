"""What is kept of an image: upright binary features and a thumbnail."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image

SIZE = (320, 240)
"""Every image is resampled to this, so that tolerances mean the same for any camera."""
THUMBNAIL_SIZE = (64, 48)
DESCRIPTOR_BYTES = 32
MAX_FEATURES = 300
FULL_CONTRAST = 0.15
"""The log ratio at which contrast saturates, so that a bold poster cannot outweigh a door frame."""

_MEAN_GREY = 110.0
# More would lift the noise of a covered lens above the corner threshold.
_MAX_GAIN = 8.0
# The cells that take turns in giving features, so that one poster cannot supply them all.
_CELL_PX = 40


@dataclass(frozen=True, eq=False)
class PlaceDescriptor:
    """The ORB features and the thumbnail of one image."""

    pixels: Array
    """(n, 2) float32, whole pixels of an image of SIZE."""
    descriptors: Array
    """(n, DESCRIPTOR_BYTES) uint8."""
    thumbnail: Image

    @cached_property
    def histograms(self) -> Array:
        """(24, 32, 4) uint8: histograms of the thumbnail's gradients."""
        across, down = _slopes(self.thumbnail)
        parts = np.maximum(cv2.merge([across, down, -across, -down]), 0)
        votes = parts**2 / (np.hypot(across, down)[..., None] + 1e-6)
        cells = cv2.GaussianBlur(votes, (5, 7), sigmaX=1, sigmaY=1.4)[::2, ::2]
        length = np.linalg.norm(cells, axis=2, keepdims=True)
        return (255 * cells / (length + FULL_CONTRAST)).astype(np.uint8)


def log_level(thumbnail: Image) -> Array:
    """Brightness on a scale whose differences do not depend on the exposure."""
    return np.log(thumbnail.astype(np.float32) + 16)


def gradients(thumbnail: Image) -> tuple[Array, Array]:
    """Across and down. Their length saturates at 1."""
    across, down = _slopes(thumbnail)
    scale = 1 / np.sqrt(across**2 + down**2 + FULL_CONTRAST**2)
    return across * scale, down * scale


def describe(image: Image) -> PlaceDescriptor:
    """Reduce an image of any size and exposure."""
    grey = _normalised(image)
    orb = cv2.ORB.create(
        3 * MAX_FEATURES, scaleFactor=1.3, nlevels=4, edgeThreshold=10, fastThreshold=7
    )
    corners = _spread(list(orb.detect(grey, None)))
    # The camera does not roll, and descriptors that need not allow for it tell more apart.
    for corner in corners:
        corner.angle = 0
    thumbnail = cv2.resize(grey, THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA)
    if not corners:
        return PlaceDescriptor(
            np.empty((0, 2), np.float32), np.empty((0, DESCRIPTOR_BYTES), np.uint8), thumbnail
        )
    described, descriptors = orb.compute(grey, corners)
    return PlaceDescriptor(np.round(cv2.KeyPoint.convert(described)), descriptors, thumbnail)


def _slopes(thumbnail: Image) -> tuple[Array, Array]:
    level = log_level(thumbnail)
    return cv2.Sobel(level, -1, 1, 0, ksize=1), cv2.Sobel(level, -1, 0, 1, ksize=1)


def _normalised(image: Image) -> Image:
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
    method = cv2.INTER_AREA if grey.shape[1] > SIZE[0] else cv2.INTER_LINEAR
    small = cv2.resize(grey, SIZE, interpolation=method)
    gain = _MEAN_GREY / max(cv2.mean(small)[0], _MEAN_GREY / _MAX_GAIN)
    return cv2.GaussianBlur(cv2.convertScaleAbs(small, alpha=gain), (3, 3), 0)


def _spread(corners: list[cv2.KeyPoint]) -> list[cv2.KeyPoint]:
    """The best corner of each cell, then the second best of each, and so on."""
    if len(corners) <= MAX_FEATURES:
        return corners
    weakness = -np.array([corner.response for corner in corners])
    cells = (np.array(cv2.KeyPoint.convert(corners)) // _CELL_PX) @ (1, SIZE[0])
    order = np.lexsort((weakness, cells))
    rank = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return [corners[i] for i in order[np.lexsort((weakness[order], rank))[:MAX_FEATURES]]]
