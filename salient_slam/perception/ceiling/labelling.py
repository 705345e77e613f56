"""Closed shapes in an edge image: the paper's labelling with a moving circle, and bright blobs."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.ceiling.edges import Edges

# The centre of this circle cannot pass a gap of two pixels in an edge.
_CIRCLE = cv2.getStructuringElement(cv2.MORPH_RECT, (3, 3))
# Wider than any one edge that the circle has thickened, so only clusters of edges hold it.
_CORE = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))
# Smaller labels are the pattern on a fixture: slats, print, the inside of a smoke detector.
_MIN_LABEL_PX2 = 150
_MIN_BLOB_PX2 = 20
# A larger shape is seldom in view as a whole.
_MAX_IMAGE_SHARE = 0.25
# Bounds the cost of a cluttered frame; the largest are kept.
_MAX_PER_SOURCE = 20
# A lamp is within this share of the brightest pixel, which must stand out or be clipped.
_LAMP_SHARE = 0.92
_LAMP_OVER_MEDIAN = 1.6
_CLIPPED, _MAX_MEDIAN = 250, 215


class Source(IntEnum):
    """What proposed a shape."""

    CLUSTER = 0
    BOLD_LABEL = 1
    FAINT_LABEL = 2
    BRIGHT = 3


@dataclass(frozen=True, eq=False)
class Shape:
    """A closed contour that lies wholly in view."""

    contour: Array
    """(n, 1, 2) pixels, clockwise on the screen."""
    source: Source


def closed_shapes(edges: Edges, usable: Image) -> list[Shape]:
    """Candidates for regions and lamps. One fixture may well be proposed several times."""
    faint_labels = _labels(cv2.dilate(edges.faint, _CIRCLE))
    walls = cv2.dilate(edges.bold, _CIRCLE)
    bold_labels = _labels(walls)
    small = [label for label in bold_labels if cv2.contourArea(label) < _MIN_LABEL_PX2]
    cv2.fillPoly(walls, small, [255])
    clusters = _outer_contours(cv2.morphologyEx(walls, cv2.MORPH_OPEN, _CORE))
    return [
        *_in_view(clusters, Source.CLUSTER, _MIN_BLOB_PX2, usable),
        *_in_view(bold_labels, Source.BOLD_LABEL, _MIN_LABEL_PX2, usable),
        *_in_view(faint_labels, Source.FAINT_LABEL, _MIN_LABEL_PX2, usable),
        *_in_view(_bright_blobs(edges, usable), Source.BRIGHT, _MIN_BLOB_PX2, usable),
    ]


def _labels(walls: Image) -> list[Array]:
    """The areas in which the circle is shut in: the holes of the thickened edges."""
    contours, _ = cv2.findContours(walls, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [contour for contour in contours if cv2.contourArea(contour, oriented=True) > 0]


def _outer_contours(mask: Image) -> list[Array]:
    contours, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [contour[::-1] for contour in contours if cv2.contourArea(contour, oriented=True) < 0]


def _bright_blobs(edges: Edges, usable: Image) -> list[Array]:
    peak = float(edges.smooth.max())
    is_clipped = peak >= _CLIPPED and edges.median_grey < _MAX_MEDIAN
    if not is_clipped and peak < _LAMP_OVER_MEDIAN * edges.median_grey + 40:
        return []
    return _outer_contours((edges.smooth > _LAMP_SHARE * peak).view(np.uint8))


def _in_view(
    contours: Sequence[Array], source: Source, min_area: float, usable: Image
) -> list[Shape]:
    """Drops what touches the border: the rest of it is unknown, so its centre would wander."""
    sized = [(cv2.contourArea(contour), contour) for contour in contours]
    whole = [
        (area, contour)
        for area, contour in sized
        if min_area <= area <= _MAX_IMAGE_SHARE * usable.size
        and usable[contour[:, 0, 1], contour[:, 0, 0]].all()
    ]
    whole.sort(key=lambda entry: -entry[0])
    return [Shape(contour, source) for _, contour in whole[:_MAX_PER_SOURCE]]
