"""From a saliency map to rectangles: 2-means, then one rectangle for each hill of saliency."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from salient_slam.core.arrays import Array

ALWAYS_SALIENT_BITS = 0.6
"""The ceiling on the 2-means threshold, so that a bookshelf cannot hide the poster beside it."""
SAME_OBJECT_SADDLE = 0.6
"""Two hills are one region if their pass is this high, as a share of the lower peak."""
SAME_SURFACE_SADDLE = 0.93
"""A pass this high is a mere ripple: the hills may join up to twice the usual size limit."""
FOOT = 0.25
"""A rectangle covers its hill down to this share of the peak; below it lies the window's blur."""
MIN_CELLS = 9
"""The entropy window spreads even one odd cell over more than this."""
SPREAD = 2.0
BIG = 2.0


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
    middle, half = cells.mean() + 0.5, SPREAD * cells.std()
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
    """Relabel hills so that those with a high pass between them share a number."""
    spans = ndimage.find_objects(hills)
    boxes = [(0, 0, 0, 0)] + [(x.start, y.start, x.stop, y.stop) for y, x in spans]
    peaks = np.zeros(len(boxes))
    np.maximum.at(peaks, hills[hills > 0], saliency[hills > 0])
    owner = np.arange(len(boxes))
    ps = _passes(saliency, hills)
    if ORDER: ps.sort(key=lambda p: -p[0] / min(peaks[p[1]], peaks[p[2]]))
    for height, first, second in ps:
        a, b = owner[first], owner[second]
        if a == b:
            continue
        x0, y0 = map(min, boxes[a][:2], boxes[b][:2])
        x1, y1 = map(max, boxes[a][2:], boxes[b][2:])
        saddle = height / min(peaks[a], peaks[b])
        limit = BIG * max_cells if saddle >= SAME_SURFACE_SADDLE else max_cells
        if saddle >= SAME_OBJECT_SADDLE and (x1 - x0) * (y1 - y0) <= limit:
            owner[owner == b] = a
            boxes[a], peaks[a] = (x0, y0, x1, y1), max(peaks[a], peaks[b])
    return owner[hills]

ORDER = 0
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
    return list(zip(heights[highest].tolist(), a[highest].tolist(), b[highest].tolist(), strict=True))
