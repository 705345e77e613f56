"""Learns what never changes in the image: a fisheye's rim, a part of the robot, an overlay."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.retrieval.view import THUMBNAIL_SIZE, gradients, log_level

MEMORY_VIEWS = 100
"""The running means forget over about this many views."""
_MIN_VIEWS = 8
# A view counts only if it has changed across most of its width, or a parked robot would learn the
# scene behind the passers-by. A column has changed if a few of its pixels have, by this log ratio.
_MIN_CHANGED_COLUMNS = 0.5
_MIN_CHANGED_PIXELS = 4
_CHANGED_LEVEL = 0.15
# The squared mean of a gradient over its mean square: 1 for an edge that is always there.
_MIN_PERSISTENCE = 0.75
# Added to the mean square, so that smooth shading is no edge.
_NOISE_ENERGY = 0.02
_BLACK_GREY = 30
_MIN_BLACK_SHARE = 0.9
# With less left, it is the scene that is dark or has stood still.
_MIN_VALID_SHARE = 0.3
_SHAPE = THUMBNAIL_SIZE[::-1]


class StaticMask:
    """Finds the thumbnail pixels that stay black, or keep their edge, while the view changes."""

    def __init__(self) -> None:
        self.valid: Array = np.ones(_SHAPE, bool)
        """True where the scene shows."""
        self._means = np.zeros((4, *_SHAPE), np.float32)
        self._views = 0
        self._last_level = np.zeros(_SHAPE, np.float32)

    def learn(self, thumbnail: Image) -> None:
        level = log_level(thumbnail)
        changed = np.abs(level - self._last_level) > _CHANGED_LEVEL
        if np.mean(changed.sum(axis=0) >= _MIN_CHANGED_PIXELS) < _MIN_CHANGED_COLUMNS:
            return
        self._last_level = level
        self._views += 1
        across, down = gradients(thumbnail)
        sample = np.stack([across, down, across**2 + down**2, thumbnail < _BLACK_GREY])
        self._means += (sample - self._means) / min(self._views, MEMORY_VIEWS)
        if self._views >= _MIN_VIEWS:
            valid = ~self._static()
            self.valid = valid if valid.mean() >= _MIN_VALID_SHARE else np.ones(_SHAPE, bool)

    def _static(self) -> Array:
        across, down, energy, black = self._means
        persistence = (across**2 + down**2) / (energy + _NOISE_ENERGY)
        static = ((persistence > _MIN_PERSISTENCE) | (black > _MIN_BLACK_SHARE)).astype(np.uint8)
        closed = cv2.morphologyEx(static, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
        return closed > 0
