"""Long, straight, horizontal lines: tile joints, beams and the tops of walls.

Each small cell of the image in which the gradients agree gives a piece of line. Pieces that line
up in the levelled plane propose a line, which is then measured across its whole length.
"""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.observations.ceiling import CEILING_ROW, LINE
from salient_slam.perception.ceiling.edges import Edges, edge_offsets
from salient_slam.perception.ceiling.levelling import Levelling, pairs, sample

_CELL_PX = 8
# A piece needs this many edge pixels, whose unit directions have a mean this long.
_MIN_COHERENCE = 0.6
_MIN_CELL_PIXELS = 3
# Pieces are compared in pairs, so only the clearest are taken.
_MAX_PIECES = 100
_MIN_PIECES = 5
# How far a piece may lie from a line, and turn from it, to belong to it.
_NEAR_PX, _PARALLEL = 3.0, np.cos(np.radians(14))
_WEDGE = 0.02
_SAMPLES = 32
_ALONG = np.linspace(0, 1, _SAMPLES, dtype=np.float32)
_MIN_LENGTH_PX = 60
# Parallel lines closer than this are the sides of one stripe.
_STRIPE_PX = 6.0
# The share of a line's length on which its edge must be found, and how close to it.
_MIN_SUPPORT, _ON_LINE_PX = 0.6, 0.8
# A vertical edge points at the zenith. So a line that comes this near to it, when extended, is kept
# only if it really passes overhead.
_ZENITH_RADIUS = 0.06
# What the fit cannot see: errors of calibration, and edges that lean towards their dark side.
_MIN_SIGMA_PX, _MIN_ANGLE_SIGMA = 0.3, 0.002
# The two sides of a step differ by this share of the whole range across it; those of a stripe less.
_STEP_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of one image, best first."""

    rows: Rows
    pixels: Array
    """(lines, points) along each."""


def find_lines(edges: Edges, levelling: Levelling, free: Image, count: int) -> Lines:
    """Up to `count` lines. `free` is 255 where they may be looked for."""
    proposals = _propose(*_pieces(edges, levelling, free), count + count // 4)
    if not len(proposals):
        return Lines(np.zeros(0, CEILING_ROW), np.zeros((0, _SAMPLES), np.complex64))
    lines = _measure(proposals, edges, levelling, free)
    return Lines(lines.rows[:count], lines.pixels[:count])


def _pieces(edges: Edges, levelling: Levelling, free: Image) -> tuple[Array, Array, Array]:
    """Each piece's position, unit direction and pixel width, in normalised coordinates."""
    # Every other edge pixel tells as much.
    places = np.flatnonzero((edges.mask & free) > 0)[::2]
    y, x = np.divmod(places.astype(np.int32), np.int32(free.shape[1]))
    cells = (y // _CELL_PX * (free.shape[1] // _CELL_PX + 1) + x // _CELL_PX).astype(np.intp)
    # At twice their angle, the gradients on both sides of a stripe point the same way.
    dx, dy = (gradient.take(places).astype(np.float32) for gradient in (edges.dx, edges.dy))
    power = dx * dx + dy * dy
    doubled = (dx * dx - dy * dy) / power, 2 * dx * dy / power
    counts = np.bincount(cells, minlength=1)
    real, imag, sum_x, sum_y = (np.bincount(cells, values, 1) for values in (*doubled, x, y))
    agreement = np.hypot(real, imag)
    good = np.flatnonzero((agreement > _MIN_COHERENCE * counts) & (counts >= _MIN_CELL_PIXELS))
    good = good[np.argsort(-(agreement[good] ** 2) / counts[good])[:_MAX_PIECES]]
    if len(good) < _MIN_PIECES:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    centres = (sum_x[good] + 1j * sum_y[good]) / counts[good]
    normals = np.exp(0.5j * np.arctan2(imag[good], real[good]))
    here, along, across = levelling.normalised(centres + np.array([[0], [1j], [1]]) * normals)
    directions = (along - here) / np.maximum(abs(along - here), 1e-9)
    return here, directions, abs(((across - here) * directions.conj()).imag)


def _propose(points: Array, directions: Array, pixel: Array, count: int) -> Array:
    """(n, 2) ends of the lines that most pieces agree on."""
    if not len(points):
        return np.zeros((0, 2))
    turns = directions.conj()[:, None]
    relative = (points - points[:, None]) * turns
    is_parallel = abs((directions * turns).real) > _PARALLEL
    # A piece's own direction is rough, so it claims a narrow wedge.
    claims = is_parallel & (abs(relative.imag) < _NEAR_PX * pixel + _WEDGE * abs(relative.real))
    weights = claims.astype(np.float32)
    is_open = np.ones(len(points), np.float32)
    seeds = []
    for _ in range(count):
        votes = weights @ is_open * is_open
        best = votes.argmax()
        if votes[best] < _MIN_PIECES:
            break
        seeds.append(best)
        is_open[claims[best]] = 0

    shares = weights[seeds] / weights[seeds].sum(axis=1, keepdims=True)
    middles = shares @ points
    axes = np.exp(0.5j * np.angle(shares @ points**2 - middles**2))
    local = (points - middles[:, None]) * axes.conj()[:, None]
    along = local.real * (is_parallel[seeds] & (abs(local.imag) < _NEAR_PX * pixel))
    ends = middles + axes * np.array([along.min(axis=1), along.max(axis=1)])
    return np.asarray(ends.T[ends[0] != ends[1]], np.complex64)


def _measure(ends: Array, edges: Edges, levelling: Levelling, free: Image) -> Lines:
    """Fits each proposal to the edge beside it, and keeps those that are long and straight."""
    span = ends[:, 1:] - ends[:, :1]
    pixels = levelling.pixels(ends[:, :1] + span * _ALONG)
    tangents = pixels[:, 1:] - pixels[:, :-1]
    tangents = np.concatenate([tangents, tangents[:, -1:]], axis=1)
    spacing_px = np.maximum(abs(tangents), 1e-6)
    normals = tangents * np.complex64(1j) / spacing_px
    profiles = edges.profiles(pixels, normals)
    rises = profiles[1:] - profiles[:-1]
    found = pixels + edge_offsets(rises) * normals
    points, beside = levelling.normalised(np.array([found, found + normals]))
    pixel = np.maximum(abs(((beside - points) * span.conj()).imag) / abs(span), 1e-6)
    is_free = sample(free, pixels) == 255
    is_edge = is_free & (abs(rises).max(axis=0) > 1.5 * edges.grain * profiles[4])

    is_inlier = is_edge
    for limit_px in (1.5 * _ON_LINE_PX, _ON_LINE_PX):
        weights = is_inlier / pixel**2 + np.float32(1e-6)
        middle = (weights * points).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        offsets = points - middle
        angle = np.angle((weights * offsets**2).sum(axis=1, keepdims=True)) / 2
        local = offsets * np.exp(-1j * angle)
        is_inlier = is_edge & (abs(local.imag) < limit_px * pixel)

    inliers = np.maximum(is_inlier.sum(axis=1), 1)
    along = local.real * is_inlier
    first, last = along.min(axis=1), along.max(axis=1)
    direction = np.exp(1j * angle[:, 0])
    zenith = -middle[:, 0] * direction.conj()
    is_overhead = (zenith.real > first + _ZENITH_RADIUS) & (zenith.real < last - _ZENITH_RADIUS)
    length_px = (spacing_px * is_inlier).sum(axis=1)
    is_line = (length_px > _MIN_LENGTH_PX) & (inliers > _MIN_SUPPORT * is_free.sum(axis=1))
    is_line &= (abs(zenith.imag) > _ZENITH_RADIUS) | is_overhead

    scatter = np.sqrt((local.imag**2 * is_inlier).sum(axis=1) / inliers)
    typical_pixel = (pixel * is_inlier).sum(axis=1) / inliers
    sigma = np.hypot(_MIN_SIGMA_PX * typical_pixel, scatter / 2)
    profile = (profiles * is_inlier).sum(axis=2)
    step = (profile[-2] - profile[1]) * np.sign((direction * span[:, 0].conj()).real)
    is_step = abs(step) > _STEP_SHARE * (profile.max(axis=0) - profile.min(axis=0))

    rows = np.zeros(len(ends), CEILING_ROW)
    rows["type"], rows["strength"], rows["uniqueness"] = LINE, 1, 1
    rows["slope"], rows["sigma"] = pairs(middle[:, 0] + direction * (first + last) / 2), sigma
    rows["angle"], rows["size"] = angle[:, 0], last - first
    rows["angle_sigma"] = np.hypot(_MIN_ANGLE_SIGMA, 2 * sigma / np.maximum(last - first, 1e-6))
    rows["polarity"] = np.sign(step) * is_step
    best = np.flatnonzero(is_line)[np.argsort(-length_px[is_line])]
    best = best[~_is_repeat(middle[best, 0], direction[best], typical_pixel[best])]
    return Lines(rows[best], pixels[best])


def _is_repeat(middles: Array, directions: Array, pixel: Array) -> Array:
    """Which lines lie along a better one, as the two sides of a stripe do."""
    turns, ranks = directions.conj()[:, None], np.arange(len(middles))
    is_near = abs(((middles - middles[:, None]) * turns).imag) < _STRIPE_PX * pixel
    is_same = is_near & (abs((turns * directions).real) > _PARALLEL)
    return np.asarray((is_same & (ranks[:, None] < ranks)).any(axis=0))
