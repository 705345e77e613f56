"""The paper's descriptor of a region: nodes, size and orientation strength, and its uniqueness.

All of it is measured on the levelled outline, so it is the same anywhere in the image.
"""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.ceiling import CEILING_ROW, LAMP, MAX_NODES, REGION, similarity
from salient_slam.perception.ceiling.levelling import pairs
from salient_slam.perception.ceiling.outlines import Outline

# A rounder region has no axis to speak of.
MIN_ORIENTED_STRENGTH = 1.4
# The error of a centre, in pixels; glare adds a share of the lamp's size.
_FIXTURE_SIGMA_PX, _TILE_SIGMA_PX, _GLARE_SIGMA_PX = 0.25, 0.4, 0.7
_GLARE_SIGMA_SHARE = 0.05
_MIN_ANGLE_SIGMA = 0.005
# Labels are drawn at one size for FAST, so that its circle always sees the same share of them.
_CELL_PX, _LABEL_RADIUS_PX = 40, 15
_SUBPIXEL_BITS = 4
_FAST = cv2.FastFeatureDetector.create(threshold=70)
# The corners of a smaller region are blur and noise.
_MIN_NODE_AREA_PX2 = 100
# The width, as a slope, of the Gaussian within which a look-alike counts as adjacent.
_NEIGHBOURHOOD = 0.4


def describe(outlines: list[Outline]) -> Rows:
    """One REGION or LAMP row for each outline."""
    rows = np.zeros(len(outlines), CEILING_ROW)
    if not outlines:
        return rows
    slopes = np.array([outline.slopes for outline in outlines])
    is_glare = np.array([outline.is_glare for outline in outlines])
    polarity = np.array([outline.polarity for outline in outlines])
    area_px2 = np.array([cv2.contourArea(pairs(outline.pixels)) for outline in outlines]) + 1
    size, centres, spread, stretch = _moments(slopes)
    major, minor = (np.sqrt(np.maximum(spread + s * abs(stretch), 1e-9) / 2) for s in (1, -1))

    sigma_px = np.where(polarity, _FIXTURE_SIGMA_PX, _TILE_SIGMA_PX)
    sigma_px = np.where(is_glare, _GLARE_SIGMA_PX + _GLARE_SIGMA_SHARE * area_px2**0.5, sigma_px)
    sigma = sigma_px * np.sqrt(size / area_px2)
    is_oriented = (major > MIN_ORIENTED_STRENGTH * minor) & ~is_glare
    angle_sigma = _MIN_ANGLE_SIGMA + 0.5 * sigma / np.maximum(major - minor, 1e-6)

    rows["type"], rows["polarity"] = np.where(is_glare, LAMP, REGION), polarity
    rows["slope"], rows["sigma"] = pairs(centres), sigma
    rows["angle"], rows["angle_sigma"] = np.angle(stretch) / 2, angle_sigma * is_oriented
    rows["size"], rows["strength"] = size, major / minor
    has_nodes = np.flatnonzero(~is_glare & (area_px2 > _MIN_NODE_AREA_PX2))
    if len(has_nodes):
        found = _nodes((slopes - centres[:, None])[has_nodes])
        rows["node_count"][has_nodes], rows["nodes"][has_nodes] = found

    nearness = np.exp(-0.5 * (abs(centres[:, None] - centres) / _NEIGHBOURHOOD) ** 2)
    np.fill_diagonal(nearness, 0)
    rows["uniqueness"] = 1 - (similarity(rows, rows) * nearness).max(axis=1)
    return rows


def _moments(polygons: Array) -> tuple[Array, Array, Array, Array]:
    """Area, centroid, and the means of |z|^2 and z^2 about it, summed over a fan of triangles.

    The last two are the covariance: its trace, and the difference of its eigenvalues at twice the
    angle of its major axis.
    """
    origin = polygons.mean(axis=1)
    a = polygons - origin[:, None]
    b = np.concatenate([a[:, 1:], a[:, :1]], axis=1)
    both, product = a + b, a.conj() * b
    area = product.imag.sum(axis=1) / 2
    shares = product.imag / np.maximum(2 * area, 1e-9)[:, None]
    centre = (shares * both).sum(axis=1) / 3
    spread = (shares * (abs(both) ** 2 - product.real)).sum(axis=1) / 6 - abs(centre) ** 2
    stretch = (shares * (both * both - a * b)).sum(axis=1) / 6 - centre**2
    return np.maximum(area, 1e-9), origin + centre, spread, stretch


def _nodes(polygons: Array) -> tuple[Array, Array]:
    """How many FAST corners each centred polygon has, and their radii and angles."""
    count = len(polygons)
    zoom = _LABEL_RADIUS_PX / abs(polygons).max(axis=1)
    middles = _CELL_PX * (np.arange(count) + 0.5 + 0.5j)
    drawn = pairs((polygons * zoom[:, None] + middles[:, None]) * (1 << _SUBPIXEL_BITS))
    sheet = np.zeros((_CELL_PX, _CELL_PX * count), np.uint8)
    cv2.fillPoly(sheet, list(drawn.astype(np.int32)), [255], shift=_SUBPIXEL_BITS)
    # FAST drops both of two equal neighbours, and on a flat label all corners are equal.
    keypoints = _FAST.detect(cv2.GaussianBlur(sheet, (5, 5), 1.0))

    counts, nodes = np.zeros(count, int), np.zeros((count, MAX_NODES), np.complex64)
    for keypoint in sorted(keypoints, key=lambda keypoint: -keypoint.response):
        point = complex(*keypoint.pt)
        k = int(point.real) // _CELL_PX
        if counts[k] < MAX_NODES:
            nodes[k, counts[k]] = point - middles[k]
            counts[k] += 1
    return counts, np.stack([abs(nodes) / zoom[:, None], np.angle(nodes)], axis=-1)
