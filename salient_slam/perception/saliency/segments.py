"""From a saliency map to rectangles: 2-means, then one rectangle for each hill of saliency."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from salient_slam.core.arrays import Array

ALWAYS_SALIENT_BITS = 0.5
"""The ceiling on the 2-means threshold, so that a bookshelf cannot hide the poster beside it."""
CROWDED_RIPPLE, PLAIN_RIPPLE = 0.2, 1.5
"""A dip this deep, in standard deviations of the map, does not divide a region.

Against a plain wall an object has an outline of its own and should stay whole. In an image that is
salient all over, the dips are the only outlines there are.
"""
VALLEY = 0.35
"""A dip by more than this share of the lower peak always divides."""
FOOT = 0.25
"""A rectangle covers its hill down to this share of the peak; below it lies the window's blur."""
MIN_CELLS = 16
"""The entropy window spreads any feature over more than this."""
HALF_WIDTH_SIGMAS = 2.0
"""Two standard deviations each way just span an ellipse."""


@dataclass(frozen=True)
class Segment:
    """A salient part of the map. Coordinates are in cells, from the map's outer corner."""

    box: tuple[float, float, float, float]
    mass: float
    """Saliency summed over its cells."""


def two_means_threshold(values: Array) -> float:
    """The boundary between the two K-means clusters. In one dimension, Otsu's method finds it."""
    step = max(float(values.max()), 1e-6) / 255
    level, _ = cv2.threshold((values / step).astype(np.uint8), 0, 1, cv2.THRESH_OTSU)
    return (level + 1) * step


def segment(saliency: Array, floor: float, max_area: float) -> list[Segment]:
    """Segments above `floor`, heaviest first. `max_area` is a share of the map."""
    threshold = max(floor, min(two_means_threshold(saliency), ALWAYS_SALIENT_BITS))
    hills = _hills(saliency, saliency > threshold)
    labels = _join_hills(saliency, hills, max_area * saliency.size)
    segments = []
    for label in np.unique(labels[labels > 0]):
        rows, columns = np.nonzero(labels == label)
        heights = saliency[rows, columns]
        body = heights >= FOOT * heights.max()
        if body.sum() >= MIN_CELLS:
            (x0, x1), (y0, y1) = _extent(columns[body]), _extent(rows[body])
            segments.append(Segment((x0, y0, x1, y1), float(heights.sum())))
    return sorted(segments, key=lambda found: -found.mass)


def _extent(cells: Array) -> tuple[float, float]:
    """The span of cells along one axis, by moments: a stray arm would swing the extremes."""
    middle, half = cells.mean() + 0.5, HALF_WIDTH_SIGMAS * cells.std()
    return middle - half, middle + half


def _hills(saliency: Array, salient: Array) -> Array:
    """Number each salient cell, from 1, by the peak that steepest ascent leads to."""
    rows, columns = saliency.shape
    padded = np.pad(saliency, 1, constant_values=-1)
    steps = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)]
    around = [padded[1 + y : 1 + y + rows, 1 + x : 1 + x + columns] for y, x in steps]
    jumps = np.array([y * columns + x for y, x in steps])
    uphill = np.arange(saliency.size) + jumps[np.argmax(around, axis=0).ravel()]
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    hills = np.zeros(saliency.shape, np.intp)
    hills[salient] = 1 + np.unique(uphill[salient.ravel()], return_inverse=True)[1]
    return hills


def _join_hills(saliency: Array, hills: Array, max_cells: float) -> Array:
    """Relabel hills so that those with only a shallow dip between them share a number."""
    spans = ndimage.find_objects(hills)
    boxes = [(0, 0, 0, 0)] + [(x.start, y.start, x.stop, y.stop) for y, x in spans]
    peaks = np.zeros(len(boxes))
    np.maximum.at(peaks, hills[hills > 0], saliency[hills > 0])
    owner = np.arange(len(boxes))
    plain = np.mean(hills == 0)
    ripple = (CROWDED_RIPPLE + (PLAIN_RIPPLE - CROWDED_RIPPLE) * plain**2) * saliency.std()
    for height, first, second in _passes(saliency, hills):
        a, b = owner[first], owner[second]
        if a == b:
            continue
        x0, y0 = map(min, boxes[a][:2], boxes[b][:2])
        x1, y1 = map(max, boxes[a][2:], boxes[b][2:])
        peak = min(peaks[a], peaks[b])
        shallow = peak - height <= min(ripple, VALLEY * peak)
        if shallow and (x1 - x0) * (y1 - y0) <= max_cells:
            owner[owner == b] = a
            boxes[a], peaks[a] = (x0, y0, x1, y1), max(peaks[a], peaks[b])
    return owner[hills]


def _passes(saliency: Array, hills: Array) -> list[tuple[float, int, int]]:
    """(height, hill, hill) of the highest crossing between each two neighbours, highest first."""
    a = np.concatenate([hills[:-1].ravel(), hills[:, :-1].ravel()])
    b = np.concatenate([hills[1:].ravel(), hills[:, 1:].ravel()])
    heights = np.concatenate(
        [
            np.minimum(saliency[:-1], saliency[1:]).ravel(),
            np.minimum(saliency[:, :-1], saliency[:, 1:]).ravel(),
        ]
    )
    crossings = np.flatnonzero((a != b) & (a > 0) & (b > 0))
    crossings = crossings[np.argsort(-heights[crossings], kind="stable")]
    pairs = np.minimum(a, b)[crossings] * hills.size + np.maximum(a, b)[crossings]
    highest = crossings[np.sort(np.unique(pairs, return_index=True)[1])]
    return [(heights[index], a[index], b[index]) for index in highest]
