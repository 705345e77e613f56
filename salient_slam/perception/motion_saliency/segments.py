"""Mean-shift segments, merged by their salient keypoints into objects."""

import cv2
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.motion_saliency.keypoints import levelled

SHRINK = 5  # Mean shift is dear, and needs to tell only furniture apart.
SPATIAL_RADIUS_PX, COLOUR_RADIUS = 3, 16
SAME_MODE = 8  # levels, in any channel
SAME_OBJECT_M = 0.3


class SalientObjects:
    """Touching segments whose most salient keypoints are at a like depth form one object."""

    def __init__(
        self, image: Image, rows: Array, columns: Array, depths: Array, saliency: Array
    ) -> None:
        """The other arguments describe the keypoints."""
        self._segments = mean_shift_segments(image)
        count = self._segments.max() + 1
        homes = self._segment_at(rows, columns)
        order = np.argsort(-saliency, kind="stable")
        held, best = np.unique(homes[order], return_index=True)
        self._depths = np.full(count, np.nan)
        self._depths[held] = depths[order[best]]

        first, second = _neighbours(self._segments)
        alike = abs(self._depths[first] - self._depths[second]) < SAME_OBJECT_M
        self._objects = _components(count, first[alike], second[alike])
        self._saliency = np.zeros(count)
        np.maximum.at(self._saliency, self._objects[homes], saliency)

    def saliency_at(self, rows: Array, columns: Array, depths: Array) -> Array:
        """That of the object each pixel is on, or zero. A like colour far behind is not on it."""
        segments = self._segment_at(rows, columns)
        is_on = abs(depths - self._depths[segments]) < SAME_OBJECT_M
        return np.where(is_on, self._saliency[self._objects[segments]], 0)

    def _segment_at(self, rows: Array, columns: Array) -> Array:
        return np.asarray(self._segments[rows // SHRINK, columns // SHRINK])


def mean_shift_segments(image: Image) -> Array:
    """A label for each square of `SHRINK` pixels: touching ones that climb to one mode share it."""
    height, width = (-(-side // SHRINK) for side in image.shape[:2])
    small = levelled(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA))
    if small.ndim == 2:
        small = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
    until = (cv2.TERM_CRITERIA_MAX_ITER | cv2.TERM_CRITERIA_EPS, 3, 1)
    modes = cv2.pyrMeanShiftFiltering(
        small, SPATIAL_RADIUS_PX, COLOUR_RADIUS, maxLevel=0, termcrit=until
    )
    channels = modes.reshape(-1, 3).T.astype(np.int16, order="C")
    first, second = _neighbours(np.arange(height * width).reshape(height, width))
    alike = abs(channels.take(first, 1) - channels.take(second, 1)).max(axis=0) <= SAME_MODE
    return _components(height * width, first[alike], second[alike]).reshape(height, width)


def _neighbours(values: Array) -> tuple[Array, Array]:
    """The two values of each pair of pixels that share a side."""
    return np.append(values[:, :-1], values[:-1]), np.append(values[:, 1:], values[1:])


def _components(count: int, first: Array, second: Array) -> Array:
    links = coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])
