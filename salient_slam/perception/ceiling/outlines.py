"""From rough shapes to one sub-pixel outline for each fixture or tile."""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.ceiling.edges import Edges, edge_offsets
from salient_slam.perception.ceiling.labelling import Shape, Source
from salient_slam.perception.ceiling.levelling import Levelling, pairs

POINTS = 48
# How far outside its contour the edge of a shape lies, by source.
_EDGE_OUTSIDE_PX = np.array([0.5, 1.0, 1.0, 1.0], np.float32)
# Inside and outside must differ by this share for a region to be brighter or darker.
_MIN_STEP = 0.09
# The share of an outline that must lie on an edge.
_MIN_SUPPORT = 0.85
# Round a fixture, the edge is at least this steep for its height. Dust and glare are softer.
_MIN_SHARPNESS = 0.24
_MIN_EDGE_GRAINS = 2.0
# A tile fills this much of its bounding rectangle, unless a gap or a fixture deforms it.
_MIN_TILE_FILL = 0.86
# Perimeter squared over area: 16 for a square, and this for a bar of 10 to 1.
_MAX_RAGGEDNESS = 48


@dataclass(frozen=True, eq=False)
class Outline:
    """The edge of one thing on the ceiling."""

    pixels: Array
    slopes: Array
    polarity: int
    is_glare: bool
    """A bright blob with no sharp edge; the outline is only a line of equal brightness."""
    score: float


def trace_outlines(shapes: list[Shape], edges: Edges, levelling: Levelling) -> list[Outline]:
    """The shapes that an edge runs all round, and the glaring lamps, best first."""
    if not shapes:
        return []
    sources = np.array([shape.source for shape in shapes])
    rough, normals = _resample(shapes)
    points = rough + _EDGE_OUTSIDE_PX[sources, None] * normals
    profiles = edges.profiles(points, normals)
    inside, outside = (profiles[1] + profiles[2]) / 2, profiles[-1]
    level = np.maximum(inside, outside)
    steps = (inside - outside) / level
    step = np.sort(steps, axis=1)[:, POINTS // 2]
    polarity = (np.sign(step) * (abs(step) > _MIN_STEP)).astype(np.float32)

    # A fixture's own edge has its polarity. Edges of the other sign belong to its rim or pattern.
    falls = profiles[:-1] - profiles[1:]
    falls = np.where(polarity[:, None] == 0, abs(falls), np.maximum(falls * polarity[:, None], 0))
    steepest = falls.max(axis=0) / level
    needed = np.maximum(_MIN_SHARPNESS * abs(step), _MIN_EDGE_GRAINS * edges.grain)
    is_on_edge = steepest > needed[:, None]
    is_on_edge &= steps * polarity[:, None] >= 0.3 * (step * polarity)[:, None]
    support = is_on_edge.mean(axis=1)
    is_sharp = support >= _MIN_SUPPORT
    is_glare = ~is_sharp & (sources == Source.BRIGHT) & (step > _MIN_STEP / 2)
    polarity[is_glare] = 1

    pixels = np.where(is_glare[:, None], rough, points + edge_offsets(falls) * normals)
    slopes = levelling.slopes(pixels)
    contrast = steepest.mean(axis=1)
    scores = support * contrast / (contrast + 0.05) * np.where(is_glare, 0.5, 1)
    outlines = [
        Outline(pixels[k], slopes[k], int(polarity[k]), bool(is_glare[k]), float(scores[k]))
        for k in np.flatnonzero(is_sharp | is_glare)
        if _is_solid(pixels[k]) and (polarity[k] or _is_tile(slopes[k]) or sources[k] == Source.BOLD_LABEL)
    ]
    return sorted(_one_per_fixture(outlines), key=lambda outline: -outline.score)


def _resample(shapes: list[Shape]) -> tuple[Array, Array]:
    """(shapes, POINTS) points along the contours, and the outward unit normals there."""
    lengths = np.array([len(shape.contour) for shape in shapes])[:, None]
    chain = np.concatenate([shape.contour for shape in shapes]).astype(np.float32)
    chain = chain.view(np.complex64).ravel()
    starts, places = np.cumsum(lengths)[:, None] - lengths, np.arange(POINTS) * lengths // POINTS
    behind, here, ahead = chain[starts + (places + np.array([-2, 0, 2])[:, None, None]) % lengths]
    tangents = ahead - behind
    return here, tangents * np.complex64(-1j) / np.maximum(abs(tangents), 1e-6)


def _is_solid(pixels: Array) -> bool:
    """Not a sliver, whose ends are wherever its edges happen to fade."""
    polygon = pairs(pixels)
    return cv2.arcLength(polygon, True) ** 2 < _MAX_RAGGEDNESS * cv2.contourArea(polygon)


def _is_tile(slopes: Array) -> bool:
    polygon = pairs(slopes)
    _, (width, height), _ = cv2.minAreaRect(polygon)
    return cv2.contourArea(polygon) > _MIN_TILE_FILL * width * height


def _one_per_fixture(outlines: list[Outline]) -> list[Outline]:
    """Of nested outlines the outermost stays, but a tile does not swallow what is mounted on it."""
    ranked = []
    for outline in outlines:
        polygon = pairs(outline.pixels)
        middle = tuple(cv2.mean(polygon[None])[:2])
        ranked.append((outline, polygon, middle, cv2.contourArea(polygon)))
    ranked.sort(key=lambda entry: (entry[0].is_glare, not entry[0].polarity, -entry[3]))
    kept: list[tuple[Outline, Array, tuple[float, ...], float]] = []
    for entry in ranked:
        outline, polygon, middle, area = entry
        for _, other, other_middle, other_area in kept:
            apart = (middle[0] - other_middle[0]) ** 2 + (middle[1] - other_middle[1]) ** 2
            if apart > 4 * max(area, other_area):
                continue
            if area <= other_area or not (outline.is_glare or area > 4 * other_area):
                if apart < 0.05 * area or cv2.pointPolygonTest(other, middle, False) > 0:
                    break
            elif outline.is_glare and cv2.pointPolygonTest(polygon, other_middle, False) > 0:
                break
        else:
            kept.append(entry)
    return [entry[0] for entry in kept]
