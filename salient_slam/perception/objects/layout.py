"""The coarse search: a view's layout of colour, brightness and edge direction, in every pose."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.colour_planes import colour_planes
from salient_slam.perception.objects.pixels import resized
from salient_slam.perception.objects.silhouette import CANVAS_PX, RADIUS_PX, Drawing

# A window is a grid of cells, and a view's radius spans this many of them.
_CELLS, _RADIUS_CELLS, _CELL_PX = 20, 8, 3
_TURNS = 24
_SIZE_STEP = 2**0.25
_WINDOWS_PER_LEVEL = 500
# Standard deviations below which tint and brightness count as flat.
_FLAT_TINT, _FLAT_BRIGHTNESS, _FAINT_EDGE = 0.03, 0.05, 0.02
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

    def search(self, bgr: Image, smallest_px: float, count: int) -> tuple[Array, Array, Array]:
        """The best poses: each one's view, its middle as x + iy, and its radius times its turn."""
        found = [self._best_windows(*level, bgr.shape) for level in _levels(bgr, smallest_px)]
        scores, rows, middles, radii = map(np.concatenate, zip(*found, strict=True))
        best = _spread_out(scores, rows, middles, radii, count)
        views, turns = np.divmod(rows[best], _TURNS)
        return views, middles[best], radii[best] * self._turns[turns]

    def _best_windows(
        self, level: Image, radius_px: float, shape: tuple[int, ...]
    ) -> tuple[Array, Array, Array, Array]:
        """For each row of the filters, its best score, the row, and where and how large."""
        planes = colour_planes(level, self._hue_rad)[..., :2]
        tint, brightness = cv2.split(resized(planes, 1 / _CELL_PX))
        y, x = _most_contrast(tint)
        directions = _windows(_directions(_orientations(planes)), y, x, "constant")
        energy = self._area(directions[:, ::2] ** 2 + directions[:, 1::2] ** 2)
        scores = _DIRECTION_WEIGHT * self._directions(directions) / np.sqrt(energy.clip(0) + 0.007)
        scores += _correlation(_windows(tint, y, x, "edge"), self._tint, self._area, _FLAT_TINT)
        scores += _BRIGHTNESS_WEIGHT * _correlation(
            _windows(brightness, y, x, "edge"), self._brightness, self._surface, _FLAT_BRIGHTNESS
        )
        best, rows = scores.argmax(axis=1), np.arange(len(scores))
        middles = x * shape[1] / tint.shape[1] + 1j * y * shape[0] / tint.shape[0] - (0.5 + 0.5j)
        return scores[rows, best], rows, middles[best], np.full(len(rows), radius_px)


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


def _levels(bgr: Image, radius_px: float) -> Iterator[tuple[Image, float]]:
    """The image at the scale of the windows, for each radius up to half its longer side."""
    level = bgr
    while radius_px < max(bgr.shape) / 2:
        cells = np.rint(np.multiply(bgr.shape[1::-1], _RADIUS_CELLS / radius_px)).clip(1)
        size = (_CELL_PX * cells).astype(int).tolist()
        yield cv2.resize(level, size, interpolation=cv2.INTER_AREA), radius_px
        radius_px *= _SIZE_STEP


def _most_contrast(tint: Array) -> tuple[Array, Array]:
    """The rows and columns of the cells around which the tint varies most."""
    mean, square = (cv2.GaussianBlur(each, (0, 0), _RADIUS_CELLS / 2) for each in (tint, tint**2))
    order = np.argsort(mean**2 - square, axis=None, kind="stable")
    return np.divmod(order[:_WINDOWS_PER_LEVEL], tint.shape[1])


def _windows(cells: Array, y: Array, x: Array, mode: str) -> Array:
    border = cv2.BORDER_REPLICATE if mode == "edge" else cv2.BORDER_CONSTANT
    padded = np.atleast_3d(cv2.copyMakeBorder(cells, *[_CELLS // 2] * 4, border))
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
