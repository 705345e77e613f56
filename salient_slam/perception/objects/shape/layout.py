"""The coarse search: a view's layout of colour, brightness and edge direction, in every pose."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.pixels import resized
from salient_slam.perception.objects.shape.colour_planes import TINT, colour_planes
from salient_slam.perception.objects.shape.silhouette import CANVAS_PX, RADIUS_PX, Drawing

# A window is a grid of cells, and a view's radius spans this many of them.
_CELLS, _RADIUS_CELLS, _CELL_PX = 20, 8, 3
_TURNS = 24
# Of the image's longer side. Anything smaller shows too little of its shape.
_SMALLEST_RADIUS = 0.07
_SIZE_STEP = 2**0.25
_WINDOWS_PER_LEVEL = 500
# Below these, a window's tint, brightness and edges count as flat.
_FLAT_TINT, _FLAT_BRIGHTNESS, _FLAT_ENERGY, _FAINT_EDGE = 0.03, 0.05, 0.007, 0.02
_RING_WEIGHT, _BRIGHTNESS_WEIGHT, _DIRECTION_WEIGHT = 0.6, 0.4, 0.1
_SAME_PLACE, _POSES_PER_PLACE = 0.5, 16
_RANK = 80


class Layouts:
    """Each view at each turn in the image plane."""

    def __init__(self, drawings: Sequence[Drawing], hue_rad: float) -> None:
        self._hue_rad = hue_rad
        self._turns = np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
        rows = [_layout(each, turn) for each in drawings for turn in self._turns]
        (self._tint, self._area, self._brightness, self._surface, self._directions) = (
            _Filters(np.array(each, np.float32)) for each in zip(*rows, strict=True)
        )

    def search(self, bgr: Image, least_tint: float, count: int) -> tuple[Array, Array, Array]:
        """The best poses: each one's view, its middle as x + iy, and its radius times its turn."""
        found = []
        for level, radius_px in _levels(bgr):
            planes = colour_planes(level, self._hue_rad)[..., :2]
            cells = resized(planes, 1 / _CELL_PX)
            y, x = _most_contrast(cells[..., TINT], least_tint)
            if len(y):
                scores = self._scores(cells, _directions(_orientations(planes)), y, x)
                cell_y, cell_x = np.divide(bgr.shape[:2], cells.shape[:2])
                middles = (x * cell_x - 0.5 + 1j * (y * cell_y - 0.5))[scores.argmax(axis=1)]
                rows = np.arange(len(scores))
                found.append((scores.max(axis=1), rows, middles, np.full(len(rows), radius_px)))
        if not found:
            return np.empty(0, int), np.empty(0), np.empty(0)
        scores, rows, middles, radii = map(np.concatenate, zip(*found, strict=True))
        best = _spread_out(scores, rows, middles, radii, count)
        views, turns = np.divmod(rows[best], _TURNS)
        return views, middles[best], radii[best] * self._turns[turns]

    def _scores(self, cells: Array, directions: Array, y: Array, x: Array) -> Array:
        """Of each layout, in the window around each of these cells."""
        seen = _windows(directions, y, x, cv2.BORDER_CONSTANT)
        energy = self._area(seen[:, ::2] ** 2 + seen[:, 1::2] ** 2)
        scores = _DIRECTION_WEIGHT * self._directions(seen) / np.sqrt(abs(energy) + _FLAT_ENERGY)
        tint, brightness = (_windows(one, y, x, cv2.BORDER_REPLICATE) for one in cv2.split(cells))
        scores += _correlation(tint, self._tint, self._area, _FLAT_TINT)
        lightness = _correlation(brightness, self._brightness, self._surface, _FLAT_BRIGHTNESS)
        return np.asarray(scores + _BRIGHTNESS_WEIGHT * lightness)


class _Filters:
    """Rows to multiply windows by, kept as their principal components if that is cheaper."""

    def __init__(self, rows: Array) -> None:
        self._factors = [rows]
        if len(rows) > 2 * _RANK:
            components = np.linalg.eigh(rows.T @ rows)[1][:, -_RANK:]
            self._factors = [components.T.copy(), rows @ components]

    def __call__(self, windows: Array) -> Array:
        products = windows.T
        for factor in self._factors:
            products = factor @ products
        return products


def _correlation(windows: Array, patterns: _Filters, weights: _Filters, flat: float) -> Array:
    """Weighted and normalised, so that neither exposure nor saturation matters."""
    windows = windows - windows.mean(axis=1, keepdims=True)
    variances = weights(windows**2) - weights(windows) ** 2
    return np.asarray(patterns(windows) / np.sqrt(np.maximum(variances, 0) + flat**2))


def _layout(drawing: Drawing, turn: complex) -> tuple[Array, ...]:
    """Tint and its weights, which take in a ring; brightness and its weights; directions."""
    side_px, scale = _CELLS * _CELL_PX, _RADIUS_CELLS * _CELL_PX / RADIUS_PX
    linear = scale * np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    shift = (side_px - 1) / 2 - linear.sum(axis=1) * (CANVAS_PX - 1) / 2
    layers = cv2.blur(np.dstack([drawing.planes[..., :2], drawing.alpha]), (3, 3))
    turned = cv2.warpAffine(layers, np.column_stack([linear, shift]), (side_px, side_px))
    tint, brightness, alpha = cv2.split(turned)
    grown = cv2.dilate(alpha, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (11, 11)))
    tint, brightness, surface, grown = (
        resized(each, 1 / _CELL_PX).ravel()
        for each in (tint * alpha, brightness * alpha, alpha, grown)
    )
    outline = _orientations(np.dstack([0.3 * alpha, 0 * alpha]))
    inner = _orientations(turned[..., :2])
    directions = _directions(np.where(alpha[..., None] > 0.9, inner, outline)).ravel()
    return (
        *_standardised(tint, np.maximum(surface, _RING_WEIGHT * grown), _FLAT_TINT),
        *_standardised(brightness / (surface + 1e-6), surface**2, _FLAT_BRIGHTNESS),
        directions / np.linalg.norm(directions),
    )


def _standardised(values: Array, weights: Array, flat: float) -> tuple[Array, Array]:
    weights = weights / weights.sum()
    values = values - values @ weights
    return values * weights / np.sqrt(values**2 @ weights + flat**2), weights


def _orientations(planes: Array) -> Array:
    """The cosine and sine of twice the gradient's angle, fading where it is faint."""
    x, y = (cv2.Sobel(planes, -1, dx, 1 - dx, scale=1 / 8) for dx in (1, 0))
    xx, yy, xy = (each[..., 0] + each[..., 1] for each in (x * x, y * y, x * y))
    energy = xx + yy + _FAINT_EDGE**2
    return cv2.merge([(xx - yy) / energy, 2 * xy / energy])


def _directions(orientations: Array) -> Array:
    return cv2.GaussianBlur(resized(orientations, 1 / _CELL_PX), (3, 3), 0.6)


def _levels(bgr: Image) -> Iterator[tuple[Image, float]]:
    """The image at the scale of the windows, for each radius up to half its longer side."""
    radius_px = _SMALLEST_RADIUS * max(bgr.shape)
    while radius_px < max(bgr.shape) / 2:
        cells = np.rint(np.multiply(bgr.shape[1::-1], _RADIUS_CELLS / radius_px)).clip(1)
        size = (_CELL_PX * cells).astype(int).tolist()
        yield cv2.resize(bgr, size, interpolation=cv2.INTER_AREA), radius_px
        radius_px *= _SIZE_STEP


def _most_contrast(tint: Array, least: float) -> tuple[Array, Array]:
    """Rows and columns of the cells around which the tint varies most, and reaches `least`."""
    mean, square = (cv2.GaussianBlur(each, (0, 0), _RADIUS_CELLS / 2) for each in (tint, tint**2))
    near = np.flatnonzero(cv2.dilate(tint, np.ones((_RADIUS_CELLS + 1,) * 2, np.uint8)) > least)
    order = np.argsort((mean**2 - square).flat[near], kind="stable")
    return np.divmod(near[order[:_WINDOWS_PER_LEVEL]], tint.shape[1])


def _windows(cells: Array, y: Array, x: Array, border: int) -> Array:
    half = _CELLS // 2
    padded = np.atleast_3d(cv2.copyMakeBorder(cells, half, half, half, half, border))
    windows = sliding_window_view(padded, (_CELLS, _CELLS, padded.shape[2]))
    return np.asarray(windows[y, x].reshape(len(y), -1))


def _spread_out(scores: Array, rows: Array, middles: Array, radii: Array, count: int) -> list[int]:
    """The best poses, but only a few of about one place and size."""
    chosen: list[int] = []
    left, crowding = scores.copy(), np.zeros(len(scores), int)
    while len(chosen) < count and left[best := int(left.argmax())] > -np.inf:
        chosen.append(best)
        near = np.abs(middles - middles[best]) + np.abs(radii - radii[best]) < _SAME_PLACE * radii
        crowding += near
        left[(crowding >= _POSES_PER_PLACE) | (near & (rows == rows[best]))] = -np.inf
    return chosen
