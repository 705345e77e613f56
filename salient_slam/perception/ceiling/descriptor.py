"""The paper's descriptor of a region: nodes, size and orientation strength, and its uniqueness.

All of it is measured on the levelled outline, so it is the same anywhere in the image.
"""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.observations.ceiling import CEILING_ROW, LAMP, MAX_NODES, REGION, similarity
from salient_slam.perception.ceiling.levelling import pairs
from salient_slam.perception.ceiling.outlines import Outlines

# A rounder region has no axis to speak of.
MIN_ORIENTED_STRENGTH = 1.4
# The error of a centre, in pixels; glare adds a share of the lamp's size.
_FIXTURE_SIGMA_PX, _TILE_SIGMA_PX, _GLARE_SIGMA_PX = 0.25, 0.4, 0.7
_GLARE_SIGMA_SHARE = 0.05
_MIN_ANGLE_SIGMA = 0.005
# Labels are drawn at one size for FAST, so that its circle always sees the same share of them.
_CELL_PX, _LABEL_RADIUS_PX = 36, 14
_SUBPIXEL_BITS = 4
_LABEL_GREY = 250
_DITHER = np.tile(np.arange(6, dtype=np.uint8).reshape(2, 3), (_CELL_PX // 2, _CELL_PX // 3))
_FAST = cv2.FastFeatureDetector.create(threshold=80)
# The corners of a smaller region are blur and noise.
_MIN_NODE_AREA_PX2 = 100
# The sigma, in normalised coordinates, within which a similar region lowers uniqueness.
_NEIGHBOURHOOD = 0.4


def describe(outlines: Outlines) -> Rows:
    """One REGION or LAMP row for each outline."""
    rows = np.zeros(len(outlines.score), CEILING_ROW)
    if not len(rows):
        return rows
    shape, polarity, is_glare = outlines.moments, outlines.polarity, outlines.is_glare
    centres, major, minor = shape.centre, shape.major, shape.minor
    area_px2 = shape.area / outlines.pixel**2

    sigma_px = np.where(polarity, _FIXTURE_SIGMA_PX, _TILE_SIGMA_PX)
    sigma_px = np.where(is_glare, _GLARE_SIGMA_PX + _GLARE_SIGMA_SHARE * area_px2**0.5, sigma_px)
    sigma = sigma_px * outlines.pixel
    is_oriented = (major > MIN_ORIENTED_STRENGTH * minor) & ~is_glare
    angle_sigma = _MIN_ANGLE_SIGMA + 0.5 * sigma / np.maximum(major - minor, 1e-6)

    rows["type"], rows["polarity"] = np.where(is_glare, LAMP, REGION), polarity
    rows["slope"], rows["sigma"] = pairs(centres), sigma
    rows["angle"], rows["angle_sigma"] = shape.angle, angle_sigma * is_oriented
    rows["size"], rows["strength"] = shape.area, major / minor
    has_nodes = np.flatnonzero(~is_glare & (area_px2 > _MIN_NODE_AREA_PX2))
    if len(has_nodes):
        found = _nodes((outlines.normalised - centres[:, None])[has_nodes])
        rows["node_count"][has_nodes], rows["nodes"][has_nodes] = found

    nearness = np.exp(-0.5 * (abs(centres[:, None] - centres) / _NEIGHBOURHOOD) ** 2)
    np.fill_diagonal(nearness, 0)
    rows["uniqueness"] = 1 - (similarity(rows, rows) * nearness).max(axis=1)
    return rows


def _nodes(polygons: Array) -> tuple[Array, Array]:
    """How many FAST corners each centred polygon has, and their radii and angles."""
    count = len(polygons)
    zoom = _LABEL_RADIUS_PX / abs(polygons).max(axis=1)
    middles = _CELL_PX * (np.arange(count) + 0.5 + 0.5j)
    drawn = pairs((polygons * zoom[:, None] + middles[:, None]) * (1 << _SUBPIXEL_BITS))
    sheet = np.zeros((_CELL_PX, _CELL_PX * count), np.uint8)
    cv2.fillPoly(sheet, list(drawn.astype(np.int32)), [_LABEL_GREY], shift=_SUBPIXEL_BITS)
    # FAST drops both of two equal neighbours. Blur and a faint pattern make them unequal.
    keypoints = _FAST.detect(cv2.GaussianBlur(sheet, (5, 5), 1.0) + np.tile(_DITHER, count))

    nodes = np.zeros((count, MAX_NODES), np.complex64)
    if not keypoints:
        return np.zeros(count, int), pairs(nodes)
    points = np.sort(np.asarray(cv2.KeyPoint.convert(keypoints)).view(np.complex64).ravel())
    owners = points.real.astype(int) // _CELL_PX
    places = np.arange(len(points)) - np.searchsorted(owners, owners)
    fits = places < MAX_NODES
    nodes[owners[fits], places[fits]] = (points - middles[owners])[fits]
    polar = abs(nodes) / zoom[:, None] + 1j * np.angle(nodes)
    return np.bincount(owners[fits], minlength=count), pairs(polar)
