"""From rough shapes to one sub-pixel outline for each fixture or tile."""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.perception.ceiling.edges import Edges, edge_offsets
from salient_slam.perception.ceiling.labelling import POINTS, Shapes, Source
from salient_slam.perception.ceiling.levelling import Levelling, points_of
from salient_slam.perception.ceiling.polygons import Moments, areas, moments

# A contour runs about this far inside the edge.
_EDGE_OUTSIDE_PX = 0.8
# A region is brighter or darker if inside and outside differ by this many grains, or by a share
# that is clear on any ceiling; never by less than the least.
_STEP_GRAINS, _MIN_STEP, _CLEAR_STEP = 40, 0.09, 0.28
# The share of an outline that must lie on an edge.
_MIN_SUPPORT = 0.87
# Round a fixture, the edge is at least this steep for its height. Dust and glare are softer.
_MIN_SHARPNESS = 0.19
_MIN_EDGE_GRAINS = 2.0
# An edge of this relative gradient, per pixel, scores a half.
_MIDDLING_CONTRAST = 0.05
# Perimeter squared over area is 16 for a square. These are for bars of 8 to 1, and of 14 to 1.
_MAX_RAGGEDNESS, _MAX_TUBE_RAGGEDNESS = 40, 64
# A tile has the area and the perimeter of the rectangle with its moments, within these shares.
_TILE_AREA, _TILE_PERIMETER = 0.96, 1.06
_MAX_TILE_STRENGTH = 2.5
# A tile needs an outline this bold, or else to be one of this many of about its size.
_BOLD_GRAINS, _MIN_TILES, _TWIN_AREA_SHARE = 20, 5, 0.15
# A rectangle's half side, in its standard deviations.
_HALF_SIDE = math.sqrt(3)
# An outline this many times smaller than the tile or bright panel around it is a separate fixture.
# Anything bright inside a dark fixture is part of it, however small.
_TILE_ROOM, _FIXTURE_ROOM = 3, 8
# A region is cut if this share of its outline lies this near a long step in brightness.
_CUT_SHARE, _CUT_PX = 0.08, 2.0


@dataclass(frozen=True, eq=False)
class Outlines:
    """The edges of things on the ceiling; each array has an entry for each."""

    pixels: Array
    normalised: Array
    polarity: Array
    is_glare: Array
    """A bright blob with no sharp edge; the outline is only a line of equal brightness."""
    score: Array
    pixel: Array
    """The size of one pixel there, in normalised coordinates."""
    moments: Moments
    """Of the outline in normalised coordinates."""

    def take(self, which: Array) -> "Outlines":
        *arrays, _ = vars(self).values()
        return Outlines(*(values[which] for values in arrays), self.moments.take(which))  # type: ignore[call-arg]


def trace_outlines(shapes: Shapes, edges: Edges, levelling: Levelling) -> Outlines:
    """The shapes that an edge runs all round, and the glaring lamps, best first."""
    points = shapes.points + np.float32(_EDGE_OUTSIDE_PX) * shapes.normals
    profiles = edges.profiles(points, shapes.normals)
    inside, outside = profiles[1:4].sum(axis=0) / 3, profiles[-1]
    level = np.maximum(inside, outside)
    step = np.sort((inside - outside) / level, axis=1)[:, POINTS // 2]
    polarity = np.sign(step) * (
        abs(step) > min(max(_STEP_GRAINS * edges.grain, _MIN_STEP), _CLEAR_STEP)
    )

    # A fixture's own edge has its polarity. Edges of the other sign belong to its rim or pattern.
    falls = profiles[:-1] - profiles[1:]
    falls = abs(falls) * (falls * polarity[:, None] >= 0)
    steepest = falls.max(axis=0) / level
    needed = np.maximum(_MIN_SHARPNESS * abs(step), _MIN_EDGE_GRAINS * edges.grain)
    # The farther a gap is from the middle, the more it can move the centroid.
    leverage = abs(points - points.sum(axis=1, keepdims=True) / POINTS) ** 2
    support = (leverage * (steepest > needed[:, None])).sum(axis=1) / leverage.sum(axis=1)
    is_sharp = support >= _MIN_SUPPORT
    is_glare = ~is_sharp & (shapes.sources == Source.BRIGHT) & (step > _MIN_STEP / 2)
    polarity[is_glare] = 1
    contrast = steepest.sum(axis=1) / POINTS
    score = contrast / (contrast + _MIDDLING_CONTRAST) * np.where(is_glare, 0.5, support)

    pixels = points + edge_offsets(falls) * ~is_glare[:, None] * shapes.normals
    normalised = levelling.normalised(pixels)
    shape = moments(normalised)
    pixel = np.sqrt((shape.area + 1e-9) / (areas(pixels) + 1e-3))
    outlines = Outlines(pixels, normalised, polarity, is_glare, score, pixel, shape)
    is_stable = (is_sharp | is_glare) & _has_stable_form(shape, polarity)
    is_stable &= (
        (polarity != 0)
        | (contrast > _BOLD_GRAINS * edges.grain)
        | _has_twins(shape.area, is_stable & (polarity == 0))
    )
    chosen = np.flatnonzero(is_stable & ~_is_repeat(outlines, is_stable))
    return outlines.take(chosen[np.argsort(-score[chosen])])


def is_cut(outlines: Outlines, lines: Rows) -> Array:
    """Which regions end on a long step, such as a lintel or a beam: it may hide a part of them."""
    steps = lines[lines["polarity"] != 0]
    turns = np.exp(-1j * steps["angle"])[:, None, None]
    local = (outlines.normalised - points_of(steps)[:, None, None]) * turns
    reach = steps["size"][:, None, None] / 2 + outlines.moments.perimeter[:, None] / 4
    is_on = (abs(local.imag) < _CUT_PX * outlines.pixel[:, None]) & (abs(local.real) < reach)
    return np.asarray((is_on.sum(axis=2) > _CUT_SHARE * POINTS).any(axis=0))


def _has_stable_form(shape: Moments, polarity: Array) -> Array:
    """A sliver ends wherever its edges happen to fade, and a notched tile has leaked somewhere."""
    limit = np.where(polarity > 0, _MAX_TUBE_RAGGEDNESS, _MAX_RAGGEDNESS)
    length, width = 2 * _HALF_SIDE * shape.major, 2 * _HALF_SIDE * shape.minor
    is_tile = shape.area > _TILE_AREA * length * width
    is_tile &= length < _MAX_TILE_STRENGTH * width
    is_tile &= shape.perimeter < _TILE_PERIMETER * 2 * (length + width)
    return np.asarray((shape.perimeter**2 < limit * shape.area) & (is_tile | (polarity != 0)))


def _has_twins(area: Array, is_tile: Array) -> Array:
    """Which outlines have enough tiles of their size. A few faint tiles are not repeatable."""
    is_alike = abs(area[:, None] - area[is_tile]) < _TWIN_AREA_SHARE * area[:, None]
    return np.asarray(is_alike.sum(axis=1) >= _MIN_TILES)


def _is_repeat(outlines: Outlines, counts: Array) -> Array:
    """Marks duplicate outlines of a fixture. Kept is the sharp, then contrasting, then large one.

    A tile and a fixture mounted on it are not duplicates.
    """
    shape, is_glare = outlines.moments, outlines.is_glare
    local = (shape.centre - shape.centre[:, None]) * np.exp(-1j * shape.angle)[:, None]
    along, across = abs(local.real) / shape.major[:, None], abs(local.imag) / shape.minor[:, None]
    holds = np.maximum(along, across) < _HALF_SIDE
    differs = outlines.polarity[:, None] != outlines.polarity
    room = np.where(outlines.polarity == 0, _TILE_ROOM, _FIXTURE_ROOM)
    is_host = (
        differs & (outlines.polarity >= 0)[:, None] & ((shape.area / room)[:, None] > shape.area)
    )
    holds &= ~is_host & (shape.area[:, None] >= shape.area)
    rank = np.lexsort((-shape.area, outlines.polarity == 0, is_glare)).argsort()
    return np.asarray(((holds | holds.T) & (rank < rank[:, None]) & counts).any(axis=1))
