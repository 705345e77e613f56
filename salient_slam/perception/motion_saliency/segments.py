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
SAME_OBJECT_M = 0.5
SAME_DEPTH_M = 0.3


class SalientObjects:
    """Touching segments whose most salient keypoints are close in space form one object."""

    def __init__(self, image: Image, keypoints: Array, points: Array, saliency: Array) -> None:
        """The keypoints are flat pixel indices, each with its (3,) point and its saliency."""
        self._width, self._segments = image.shape[1], mean_shift_segments(image)
        count = self._segments.max() + 1
        homes = self._segment_at(keypoints)
        order = np.argsort(-saliency, kind="stable")
        held, best = np.unique(homes[order], return_index=True)
        places = np.full((count, 3), np.nan)
        places[held] = points[order[best]]
        self._depths = places[:, 2]

        first, second = _borders(self._segments)
        close = np.linalg.norm(places[first] - places[second], axis=1) < SAME_OBJECT_M
        links = coo_matrix((np.ones(close.sum()), (first[close], second[close])), (count, count))
        self._objects = connected_components(links, directed=False)[1]
        self._saliency = np.zeros(count)
        np.maximum.at(self._saliency, self._objects[homes], saliency)

    def saliency_at(self, pixels: Array, depths: Array) -> Array:
        """That of the object each pixel is on, or zero. A like colour far behind is not on it."""
        segments = self._segment_at(pixels)
        is_on = abs(depths - self._depths[segments]) < SAME_DEPTH_M
        return np.where(is_on, self._saliency[self._objects[segments]], 0)

    def _segment_at(self, pixels: Array) -> Array:
        rows, columns = np.divmod(pixels, self._width)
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
    channels = modes.transpose(2, 0, 1).astype(np.int16, order="C")
    # An image of twice the size, whose odd pixels join the even ones on both sides.
    links = np.zeros((2 * height - 1, 2 * width - 1), np.uint8)
    links[::2, ::2] = 1
    links[1::2, ::2] = abs(np.diff(channels, axis=1)).max(axis=0) <= SAME_MODE
    links[::2, 1::2] = abs(np.diff(channels, axis=2)).max(axis=0) <= SAME_MODE
    return np.asarray(cv2.connectedComponents(links, connectivity=4)[1][::2, ::2])


def _borders(labels: Array) -> tuple[Array, Array]:
    """The two labels wherever unlike ones share a side."""
    first, second = np.append(labels[:, :-1], labels[:-1]), np.append(labels[:, 1:], labels[1:])
    return first[first != second], second[first != second]
