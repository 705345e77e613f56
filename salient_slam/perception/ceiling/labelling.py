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
# Smaller labels are the pattern on a fixture: slats or print.
_MIN_LABEL_PX2 = 150
_MIN_DARK_PX2, _MIN_BRIGHT_PX2 = 10, 16
# A larger shape is seldom in view as a whole.
_MAX_IMAGE_SHARE = 0.25
# Bounds the cost of a cluttered frame; the largest are kept.
_MAX_PER_SOURCE = 20
# A dark blob is below this share of the mean around it, in which a lamp counts for no more than
# a little above the ceiling.
_DARK_SHARE, _SURROUND_PX, _SURROUND_OVER_MEDIAN = 0.75, 31, 1.5
# In grey levels: keeps the noise of a dim image out.
_DARK_MARGIN = 2
# A lamp ends this far up from the median to the brightest pixel, which stands out or is clipped.
_LAMP_SHARE = 0.65
# Tubes, and the glare between them, are one lamp.
_LAMP_GAP = np.ones((9, 9), np.uint8)
_LAMP_OVER_MEDIAN = 1.6
_CLIPPED, _MAX_MEDIAN = 250, 215


class Source(IntEnum):
    """What proposed a shape."""

    DARK = 0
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
    return [
        *_in_view(_labels(edges.bold), Source.BOLD_LABEL, _MIN_LABEL_PX2, usable),
        *_in_view(_labels(edges.faint), Source.FAINT_LABEL, _MIN_LABEL_PX2, usable),
        *_in_view(_dark_blobs(edges), Source.DARK, _MIN_DARK_PX2, usable),
        *_in_view(_bright_blobs(edges), Source.BRIGHT, _MIN_BRIGHT_PX2, usable),
    ]


def _labels(edges: Image) -> list[Array]:
    """The areas in which the circle is shut in: the holes of the thickened edges."""
    walls = cv2.dilate(edges, _CIRCLE)
    contours, _ = cv2.findContours(walls, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [contour for contour in contours if cv2.contourArea(contour, oriented=True) > 0]


def _outer_contours(mask: Image) -> list[Array]:
    contours, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [contour[::-1] for contour in contours if cv2.contourArea(contour, oriented=True) < 0]


def _dark_blobs(edges: Edges) -> list[Array]:
    """Fixtures too small, or too patterned, to have room for the circle."""
    dimmed = cv2.threshold(edges.grey, _SURROUND_OVER_MEDIAN * edges.median_grey, 0, cv2.THRESH_TRUNC)[1]
    surround = cv2.blur(dimmed, (_SURROUND_PX, _SURROUND_PX))
    limit = cv2.convertScaleAbs(surround, alpha=_DARK_SHARE, beta=-_DARK_MARGIN)
    return _outer_contours(cv2.compare(edges.grey, limit, cv2.CMP_LT))


def _bright_blobs(edges: Edges) -> list[Array]:
    peak = float(edges.grey.max())
    is_clipped = peak >= _CLIPPED and edges.median_grey < _MAX_MEDIAN
    if not is_clipped and peak < _LAMP_OVER_MEDIAN * edges.median_grey + 40:
        return []
    limit = edges.median_grey + _LAMP_SHARE * (peak - edges.median_grey)
    bright = cv2.threshold(edges.grey, limit, 255, cv2.THRESH_BINARY)[1]
    return _outer_contours(cv2.morphologyEx(bright, cv2.MORPH_CLOSE, _LAMP_GAP))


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
