"""The paper's descriptor of a region: nodes, size and orientation strength, and its uniqueness.

All of it is measured on the levelled outline, so it is the same anywhere in the image.
"""

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.observations.ceiling import (
    CEILING_ROW,
    HARMONICS,
    LAMP,
    MAX_NODES,
    REGION,
    similarity,
)
from salient_slam.perception.ceiling.levelling import pairs
from salient_slam.perception.ceiling.outlines import Outlines
from salient_slam.perception.ceiling.polygons import Moments

# A rounder region has no axis to speak of.
MIN_ORIENTED_STRENGTH = 1.4
# The error of a centre, in pixels; glare adds a share of the lamp's size.
_FIXTURE_SIGMA_PX, _TILE_SIGMA_PX, _GLARE_SIGMA_PX = 0.25, 0.4, 0.7
_GLARE_SIGMA_SHARE = 0.05
_MIN_ANGLE_SIGMA = 0.005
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
    rows["node_count"], rows["nodes"] = MAX_NODES, _nodes(outlines.normalised, shape)

    nearness = np.exp(-0.5 * (abs(centres[:, None] - centres) / _NEIGHBOURHOOD) ** 2)
    np.fill_diagonal(nearness, 0)
    rows["uniqueness"] = 1 - (similarity(rows, rows) * nearness).max(axis=1)
    return rows


def _nodes(polygons: Array, shape: Moments) -> Array:
    """(n, MAX_NODES, 2) radii and angles that hold the harmonics of each stretched outline."""
    axis, stretch = np.exp(1j * shape.angle)[:, None], np.sqrt(shape.major / shape.minor)[:, None]
    local = (polygons - shape.centre[:, None]) / axis
    points = (local.real / stretch + 1j * local.imag * stretch) * axis
    ahead = np.roll(points, -1, axis=1)
    # A sector's area goes with the square of its radius, so it has twice the relative swing.
    sectors = (points.conj() * ahead).imag
    waves = np.exp(1j * np.angle(points + ahead)[..., None] * HARMONICS)
    amplitudes = (sectors[:, None] @ waves)[:, 0] / sectors.sum(axis=1, keepdims=True)
    # With nodes on its crests, the highest harmonic keeps its phase.
    first = np.angle(amplitudes[:, -1:]) / HARMONICS[-1]
    angles = first + np.linspace(0, 2 * np.pi, MAX_NODES, endpoint=False)
    swing = (np.exp(-1j * angles[..., None] * HARMONICS) @ amplitudes[..., None])[..., 0].real
    return np.dstack([np.sqrt(shape.area / np.pi)[:, None] * (1 + swing), angles])
