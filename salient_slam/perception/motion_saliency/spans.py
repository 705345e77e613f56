"""Depth for a plain edge that runs along the image's rows, as a table top's does.

Stereo measures only the ends of such an edge. Along a straight one, disparity is linear.
"""

from dataclasses import replace

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.keypoints import levelled
from salient_slam.perception.stereo.matching import grey

MIN_RISE = 5.0  # levels a pixel, across the edge
MAX_LENGTH_M = 2.0
MAX_DEPTH_STEP_M = 0.8
MAX_SIGMA_M = 0.05  # Vaguer ends do not show whether they are on one object.
# An end is a top corner if this far above it nothing is measured at about its depth.
HEADROOM_M, SAME_DEPTH_M = 0.15, 0.3


def with_spans(image: DepthImage, up: Array) -> DepthImage:
    """Fill gaps in rows that follow an edge from a top corner to another measured pixel.

    An edge far behind a doorway also ends at two near pixels, but their posts go on upwards.
    The foot of a wall may be all that shows of those, so only rays that rise along `up` count.
    """
    rig, depth = image.rig, image.depth
    measured = np.flatnonzero(depth > 0)
    is_gap = (np.diff(measured) > 1) & (np.diff(measured // rig.width) == 0)
    ends = np.stack([measured[:-1][is_gap], measured[1:][is_gap]])

    rise = abs(cv2.Sobel(levelled(grey(image.left)), cv2.CV_32F, 0, 1, scale=1 / 8))
    is_off_edge = cv2.dilate(rise, np.ones((5, 1), np.uint8)) < MIN_RISE
    breaks = np.cumsum(is_off_edge, dtype=np.int32)
    ends = ends[:, breaks[ends[0]] == breaks[ends[1] - 1]]

    points = image.points().reshape(3, -1)[:, ends]
    is_span = (np.tensordot(up, points, 1) > 0).all(axis=0)
    is_span &= np.linalg.norm(points[:, 0] - points[:, 1], axis=0) < MAX_LENGTH_M
    is_span &= abs(points[2, 0] - points[2, 1]) < MAX_DEPTH_STEP_M
    is_span &= image.error_at_1m * points[2].max(axis=0) ** 2 < MAX_SIGMA_M
    ends = ends[:, is_span]
    ends = ends[:, _is_top(image, ends).any(axis=0)]

    filled = _filled(depth, *ends)
    return replace(image, depth=filled, is_interpolated=np.isnan(depth) & (filled > 0))


def _filled(depth: Array, firsts: Array, lasts: Array) -> Array:
    """With the inverse depth linear from each of the flat pixels `firsts` to that of `lasts`."""
    filled, lengths = depth.flatten(), lasts - firsts
    steps = np.arange(lengths.sum()) - (np.cumsum(lengths) - lengths).repeat(lengths)
    starts, slopes = 1 / filled[firsts], (1 / filled[lasts] - 1 / filled[firsts]) / lengths
    inverse = starts.repeat(lengths) + slopes.repeat(lengths) * steps
    filled[firsts.repeat(lengths) + steps] = 1 / inverse
    return filled.reshape(depth.shape)


def _is_top(image: DepthImage, pixels: Array) -> Array:
    """For flat pixels of any shape. One that is too near the image's top to tell is not."""
    rows, columns = np.divmod(pixels, image.rig.width)
    depths = image.depth[rows, columns]
    above = rows - np.rint(image.rig.fy * HEADROOM_M / depths).astype(int)
    beside = np.clip(columns[..., None] + np.arange(-4, 5), 0, image.rig.width - 1)
    others = image.depth[np.maximum(above, 0)[..., None], beside]
    goes_on = (abs(others - depths[..., None]) < SAME_DEPTH_M).any(axis=-1)
    return np.asarray((above >= 0) & ~goes_on)
