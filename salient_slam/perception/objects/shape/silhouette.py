"""A view as points that shape matching follows: on its edges, on its surface, and around it."""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.objects.shape.colour_planes import TINT, colour_planes, gradients
from salient_slam.perception.objects.view import ObjectView

RADIUS_PX = 48
"""Of the circle around a view, on the canvas that it is drawn on."""
CANVAS_PX = 128
OUTLINE_POINTS, INNER_POINTS, SURFACE_POINTS, RING_POINTS = 80, 112, 256, 96
_LEAST_TINT = 0.1
_RING_PX = (3, 7)
# Canny's thresholds, in thousandths of the planes' range a pixel.
_EDGE_STEPS = (30, 55)


@dataclass(frozen=True, eq=False)
class Drawing:
    """A view in the middle of the canvas."""

    planes: Array
    """Continued beyond the outline, so that it makes no edge."""
    alpha: Array

    @classmethod
    def of(cls, view: ObjectView, hue_rad: float) -> "Drawing":
        centre, radius = cv2.minEnclosingCircle(view.outline)
        scale = RADIUS_PX / max(radius, 1)
        shift = CANVAS_PX / 2 - scale * (np.array(centre) + 0.5)
        canvas_from_small = np.column_stack([np.eye(2), shift])
        bgra = cv2.warpAffine(view.scaled(scale).bgra, canvas_from_small, (CANVAS_PX, CANVAS_PX))
        planes, core = colour_planes(bgra[..., :3], hue_rad), _eroded(bgra[..., 3] == 255, 1)
        weight = np.dstack([core.astype(np.float32)] * 4)
        spread, spread_weight = (cv2.GaussianBlur(x, (0, 0), 2) for x in (planes * weight, weight))
        planes = np.where(core[..., None], planes, spread / (spread_weight + 1e-9))
        return cls(planes, bgra[..., 3] / np.float32(255))

    @property
    def shows_hue(self) -> bool:
        """False for a side in other colours, and for a shape too thin to have a surface."""
        return bool(_eroded(self.alpha > 0.5, 2).any()) and self.main_tint > _LEAST_TINT

    @property
    def main_tint(self) -> float:
        return float(np.percentile(self.planes[self.alpha > 0.5, TINT], 90))


@dataclass(frozen=True, eq=False)
class Silhouette:
    """Places are x + iy from the canvas's middle, in radii. Fields may be stacked over views."""

    edges: Array
    """Places on the outline, then on the edges within it."""
    normals: Array
    steps: Array
    """The unit change of tint and brightness along each normal; zero where it is unknown."""
    lengths: Array
    """Of the outline and of the inner edges, in radii."""
    surface: Array
    colours: Array
    """The planes at each place of the surface."""
    main_tint: Array
    ring: Array
    """Places just outside the outline."""

    def __getitem__(self, chosen: Array | list[int]) -> "Silhouette":
        return Silhouette(*(field[chosen] for field in vars(self).values()))

    @classmethod
    def stacked(cls, silhouettes: list["Silhouette"]) -> "Silhouette":
        return cls(*map(np.stack, zip(*(vars(each).values() for each in silhouettes), strict=True)))

    @classmethod
    def of(cls, drawing: Drawing) -> "Silhouette":
        mask = drawing.alpha > 0.5
        outline, inner = _outline(drawing), _inner_edges(drawing)
        lengths = np.array([len(outline[0]), len(inner[0])]) / RADIUS_PX
        inner = inner if lengths[1] else outline
        places, normals, steps = (
            np.concatenate([_spaced(first, OUTLINE_POINTS), _spaced(second, INNER_POINTS)])
            for first, second in zip(outline, inner, strict=True)
        )
        y, x = _spaced(np.argwhere(_eroded(mask, 1)), SURFACE_POINTS).T
        ring = _eroded(~mask, _RING_PX[0]) & ~_eroded(~mask, _RING_PX[1])
        around = _spaced(np.argwhere(ring), RING_POINTS) @ (1j, 1)
        return cls(
            _in_radii(places),
            normals.astype(np.complex64),
            steps.astype(np.float32),
            lengths,
            _in_radii(x + 1j * y),
            drawing.planes[y, x],
            np.array(drawing.main_tint),
            _in_radii(around),
        )


def _outline(drawing: Drawing) -> tuple[Array, Array, Array]:
    """Places, inward normals and steps. Only of the main hue is it known that it ends there."""
    mask = drawing.alpha > 0.5
    contours, _ = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    x, y = np.concatenate(contours)[:, 0].T
    smooth = cv2.GaussianBlur(drawing.alpha, (0, 0), 1.2)
    by_y, by_x = np.gradient(smooth)
    slopes = by_x[y, x] + 1j * by_y[y, x]
    normals = np.exp(1j * np.angle(slopes))
    offsets = ((0.5 - smooth[y, x]) / (np.abs(slopes) + 1e-6)).clip(-1, 1)
    tinted = drawing.planes[y, x, TINT] > drawing.main_tint / 2
    return x + 1j * y + offsets * normals, normals, np.outer(tinted, (1, 0))


def _inner_edges(drawing: Drawing) -> tuple[Array, Array, Array]:
    by_x, by_y = np.split(gradients(drawing.planes), 2, axis=2)
    slopes = by_x + 1j * by_y
    steepest = np.take_along_axis(slopes, np.abs(slopes).argmax(axis=2)[..., None], 2)[..., 0]
    dx, dy = ((1000 * part).astype(np.int16) for part in (steepest.real, steepest.imag))
    edges = cv2.Canny(dx, dy, *_EDGE_STEPS, L2gradient=True) > 0
    y, x = np.nonzero(edges & _eroded(drawing.alpha > 0.5, 2))
    normals = np.exp(1j * np.angle(steepest[y, x]))
    steps = (slopes[y, x] / normals[:, None]).real
    return x + 1j * y, normals, steps / np.linalg.norm(steps, axis=1, keepdims=True)


def _eroded(mask: Array, by_px: int) -> Array:
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * by_px + 1, 2 * by_px + 1))
    return np.asarray(cv2.erode(mask.astype(np.uint8), disc) > 0)


def _spaced(rows: Array, count: int) -> Array:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, count).astype(int)])


def _in_radii(places: Array) -> Array:
    return np.asarray((places - (CANVAS_PX - 1) / 2 * (1 + 1j)) / RADIUS_PX, np.complex64)
