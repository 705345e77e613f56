"""Closed shapes in an edge image: the paper's labelling with a moving circle, and blobs."""

from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.ceiling.edges import WALL_PX, Edges

POINTS = 48
"""Round each shape."""
# A normal is taken from the contour this many steps to each side.
_NEIGHBOURS = np.array([-2, 0, 2])[:, None, None]
# Mends the frame of a dark blob where its pattern comes close to the edge.
_SPECK = np.ones((3, 3), np.uint8)
# Smaller labels are the pattern on a fixture: slats or print.
_MIN_LABEL_PX2 = 150
_MIN_DARK_PX2, _MIN_BRIGHT_PX2 = 10, 16
_MIN_CONTOUR = 9
# A larger shape is seldom in view as a whole.
_MAX_IMAGE_SHARE = 0.25
# Bounds the cost of a cluttered frame; the largest are kept.
_MAX_PER_SOURCE = 20
# A dark blob is below this share of the mean around it, in which a lamp counts for no more than
# twice the ceiling.
_DARK_SHARE, _SURROUND_PX, _SURROUND_OVER_MEDIAN = 0.75, 36, 2.0
_COARSE_PX = 4
# In grey levels: keeps the noise of a dim image out.
_DARK_MARGIN = 2
# A lamp ends this far up from the median to the brightest pixel, which stands out or is clipped.
_LAMP_SHARE = 0.65
# Tubes, and the glare between them, are one lamp.
_LAMP_GAP = np.ones((9, 9), np.uint8)
_LAMP_OVER_MEDIAN, _LAMP_MARGIN = 1.25, 20
_CLIPPED, _MAX_MEDIAN = 250, 215


class Source(IntEnum):
    """What proposed a shape."""

    LABEL = 0
    DARK = 1
    BRIGHT = 2


@dataclass(frozen=True, eq=False)
class Shapes:
    """Closed contours that lie wholly in view."""

    points: Array
    normals: Array
    """Both (shapes, POINTS); the normals point outwards."""
    sources: Array


def closed_shapes(edges: Edges, usable: Image) -> Shapes:
    """Candidates for regions and lamps. One fixture may well be proposed several times."""
    most = _MAX_IMAGE_SHARE * usable.size
    proposals = {
        Source.LABEL: _labels(edges.walls, most),
        Source.DARK: _contours(_dark(edges), -most, -_MIN_DARK_PX2),
        Source.BRIGHT: _bright_blobs(edges, most),
    }
    contours = [contour for found in proposals.values() for contour in found]
    sources = np.array([source for source, found in proposals.items() for _ in found])
    if not contours:
        nothing = np.zeros((0, POINTS), np.complex64)
        return Shapes(nothing, nothing, sources)
    lengths = np.array([len(contour) for contour in contours])
    starts, chain = lengths.cumsum() - lengths, np.concatenate(contours)[:, 0]
    # The rest of what touches the border is unknown, so its centre would wander.
    is_whole = (
        np.minimum.reduceat(usable.take(chain[:, 1] * usable.shape[1] + chain[:, 0]), starts) > 0
    )
    starts, lengths = starts[is_whole, None], lengths[is_whole, None]
    places = (np.arange(POINTS) * lengths // POINTS + _NEIGHBOURS) % lengths
    behind, here, ahead = chain.astype(np.float32).view(np.complex64).ravel()[starts + places]
    normals = (ahead - behind) * np.complex64(-1j) / np.maximum(abs(ahead - behind), 1e-6)
    return Shapes(here, normals, sources[is_whole])


def _labels(walls: Image, max_area: float) -> list[Array]:
    """The areas in which the circle is shut in: the holes of the thickened edges."""
    holes = _contours(walls, _MIN_LABEL_PX2 / WALL_PX**2, max_area / WALL_PX**2)
    return [hole * WALL_PX for hole in holes]


def _contours(mask: Image, low: float, high: float) -> list[Array]:
    """The largest within a range of areas, all clockwise. Holes count positive, blobs negative."""
    contours, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    long = (contour for contour in contours if len(contour) >= _MIN_CONTOUR)
    sized = [(cv2.contourArea(contour, oriented=True), contour) for contour in long]
    fitting = sorted((e for e in sized if low <= e[0] <= high), key=lambda e: -abs(e[0]))
    return [contour if area > 0 else contour[::-1] for area, contour in fitting[:_MAX_PER_SOURCE]]


def _dark(edges: Edges) -> Image:
    """Fixtures too small, or too patterned, to have room for the circle."""
    coarse = edges.grey[::_COARSE_PX, ::_COARSE_PX]
    dimmed = cv2.threshold(coarse, _SURROUND_OVER_MEDIAN * edges.median_grey, 0, cv2.THRESH_TRUNC)[
        1
    ]
    surround = cv2.blur(dimmed, (_SURROUND_PX // _COARSE_PX,) * 2)
    limit = cv2.convertScaleAbs(surround, alpha=_DARK_SHARE, beta=-_DARK_MARGIN)
    limit = cv2.resize(limit, edges.grey.shape[::-1])
    return cv2.morphologyEx(cv2.compare(edges.grey, limit, cv2.CMP_LT), cv2.MORPH_CLOSE, _SPECK)


def _bright_blobs(edges: Edges, max_area: float) -> list[Array]:
    peak = float(edges.grey.max())
    is_clipped = peak >= _CLIPPED and edges.median_grey < _MAX_MEDIAN
    if not is_clipped and peak < _LAMP_OVER_MEDIAN * edges.median_grey + _LAMP_MARGIN:
        return []
    limit = edges.median_grey + _LAMP_SHARE * (peak - edges.median_grey)
    bright = cv2.threshold(edges.grey, limit, 255, cv2.THRESH_BINARY)[1]
    joined = cv2.morphologyEx(bright, cv2.MORPH_CLOSE, _LAMP_GAP)
    return _contours(joined, -max_area, -_MIN_BRIGHT_PX2)
