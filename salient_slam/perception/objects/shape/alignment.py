"""Bending placed silhouettes onto the edges of an image, many at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.pixels import resized
from salient_slam.perception.objects.shape.colour_planes import colour_planes, gradients, opponent
from salient_slam.perception.objects.shape.silhouette import OUTLINE_POINTS, RADIUS_PX, Silhouette

_LEVEL_STEP, _LEVELS = 2**-0.5, 6
_BORDER_PX = 2
# How far along its normal each point looks for its edge, in pixels of the canvas.
OFFSETS_PX = np.arange(-7, 8, dtype=np.float32)
# The change of the planes over a pixel at which an edge counts half.
_FAINT = 0.012
# A warp is affine, plus a Gaussian bump at each of these places, which stands for depth.
_KNOTS = np.array(
    [0.4 * complex(x, y) for x in range(-2, 3) for y in range(-2, 3) if abs(x * y) < 4],
    np.complex64,
)
_BUMP_SIGMA = 0.3
# The cost of each term of a warp, in points that are as far off their edges.
_STIFFNESS = np.array([0.05, 0.05, 0.2] + [0.6] * len(_KNOTS), np.float32)


@dataclass(frozen=True, eq=False)
class Fits:
    """Silhouettes, each with the complex coefficients of a smooth warp into the image."""

    silhouettes: Silhouette
    warps: Array
    """Of 1, z, conj(z) and the bumps. The first two are place, and turn with size."""

    @classmethod
    def at(cls, silhouettes: Silhouette, middles: Array, radii: Array) -> "Fits":
        """Unbent. The angle of a radius is the turn."""
        warps = np.zeros((len(middles), len(_STIFFNESS)), np.complex64)
        warps[:, 0], warps[:, 1] = middles, radii
        return cls(silhouettes, warps)

    def moved(self, shifts: Array, sizes: Array) -> "Fits":
        """Each fit at each shift, in radii, with its size, and without its bumps."""
        copies = self[np.repeat(np.arange(len(self.warps)), len(shifts))]
        copies.warps[:, 0] += np.tile(shifts, len(self.warps)) * copies.warps[:, 1]
        copies.warps[:, 1] *= np.tile(sizes, len(self.warps))
        copies.warps[:, 3:] = 0
        return copies

    def __getitem__(self, chosen: Array | list[int]) -> "Fits":
        return Fits(self.silhouettes[chosen], self.warps[chosen])

    @property
    def radii_px(self) -> Array:
        return np.asarray(np.abs(self.warps[:, 1]))

    def placed(self, places: Array) -> Array:
        return np.asarray((_basis(places) @ self.warps[..., None])[..., 0])

    def normals(self) -> Array:
        normals = self.silhouettes.normals
        turned = self.warps[:, 1:2] * normals - self.warps[:, 2:3] * normals.conj()
        return np.asarray(turned / np.abs(turned))


class Pyramid:
    """An image's planes and gradients. The levels share one array, so one look-up serves all."""

    def __init__(self, bgr: Image, hue_rad: float) -> None:
        levels = [bgr]
        while len(levels) < _LEVELS:
            levels.append(resized(levels[-1], _LEVEL_STEP))
        self.size = bgr.shape[1::-1]
        self._scales = np.array([each.shape[1::-1] for each in levels], np.float32) / self.size
        self._tops = np.cumsum([0] + [len(each) for each in levels])
        self.planes, self.gradients = np.zeros((2, self._tops[-1], self.size[0], 4), np.float32)
        for level, top in zip(levels, self._tops[:-1], strict=True):
            part = np.s_[top : top + level.shape[0], : level.shape[1]]
            self.planes[part] = planes = colour_planes(level, hue_rad)
            self.gradients[part] = gradients(planes)
        self.vividness = float(np.percentile(np.abs(opponent(planes)), 99)) + 1e-6

    def shows(self, places: Array) -> Array:
        x, y = places.real, places.imag
        width, height = np.subtract(self.size, _BORDER_PX + 1)
        return np.asarray((x > _BORDER_PX) & (y > _BORDER_PX) & (x < width) & (y < height))

    def sample(self, layer: Array, places: Array, radii_px: Array) -> Array:
        """Each row of places, at the level where its radius is nearest to the canvas's."""
        levels = np.rint(np.log(RADIUS_PX / radii_px) / np.log(_LEVEL_STEP))
        levels = levels.clip(0, _LEVELS - 1).astype(int)[:, None]
        rows, scales = places.reshape(len(places), -1), self._scales[levels].astype(np.float32)
        x = (rows.real.clip(2, self.size[0] - 3) + 0.5) * scales[..., 0] - 0.5
        y = (rows.imag.clip(2, self.size[1] - 3) + 0.5) * scales[..., 1] - 0.5
        y += self._tops[levels].astype(np.float32)
        return cv2.remap(layer, x, y, cv2.INTER_LINEAR).reshape(*places.shape, 4)


def edge_responses(fits: Fits, places: Array, pyramid: Pyramid) -> Array:
    """From 0 to 1 for each fit, edge point and offset: is there an edge like the view's?"""
    normals = fits.normals()[..., None]
    offsets = OFFSETS_PX * fits.radii_px[:, None, None] / RADIUS_PX
    seen = pyramid.sample(pyramid.gradients, places[..., None] + offsets * normals, fits.radii_px)
    tint_x, brightness_x, tint_y, brightness_y = np.ascontiguousarray(np.moveaxis(seen, -1, 0))
    tint = tint_x * normals.real + tint_y * normals.imag
    brightness = brightness_x * normals.real + brightness_y * normals.imag
    across = tint**2 + brightness**2
    parallel = across / (tint_x**2 + tint_y**2 + brightness_x**2 + brightness_y**2 + 1e-9)

    steps = fits.silhouettes.steps[..., None]
    expected = tint * steps[:, :, 0] + brightness * steps[:, :, 1]
    strength = np.maximum(expected, 0) ** 2
    # The brightness behind an object is unknown.
    outline = np.s_[:, :OUTLINE_POINTS]
    strength[outline] = across[outline] * (expected[outline] >= 0)
    peaks = np.zeros(strength.shape, bool)
    middle = strength[..., 1:-1]
    peaks[..., 1:-1] = (middle >= strength[..., :-2]) & (middle > strength[..., 2:])
    peaks &= pyramid.shows(places)[..., None]
    return np.asarray(peaks * np.square(parallel**2) * strength / (across + _FAINT**2))


def aligned(fits: Fits, pyramid: Pyramid, reaches_px: Sequence[float]) -> Fits:
    """Iterative closest points, point to line. Each step seeks edges about so far off."""
    basis = _basis(fits.silhouettes.edges)
    for reach_px in reaches_px:
        fits = _step(fits, basis, pyramid, reach_px)
    return fits


def _step(fits: Fits, basis: Array, pyramid: Pyramid, reach_px: float) -> Fits:
    places = (basis @ fits.warps[..., None])[..., 0]
    responses = edge_responses(fits, places, pyramid) * np.exp(-0.5 * (OFFSETS_PX / reach_px) ** 2)
    weights, misses_px = responses.max(axis=2), OFFSETS_PX[responses.argmax(axis=2)]
    along = basis * fits.normals().conj()[..., None]
    jacobians = np.concatenate([along.real, -along.imag], axis=2)

    unit_px = fits.radii_px[:, None] / RADIUS_PX
    bent = fits.warps / unit_px
    bent[:, :2] = 0
    stiffness = np.tile(_STIFFNESS, 2)
    pull = stiffness * np.hstack([bent.real, bent.imag])
    robust = weights
    for _ in range(2):  # The second time without the points that the first fit left far off.
        weighted = (jacobians * robust[..., None]).transpose(0, 2, 1)
        step = np.linalg.solve(
            weighted @ jacobians + np.diag(stiffness),
            weighted @ misses_px[..., None] - pull[..., None],
        )
        robust = weights / (1 + (((jacobians @ step)[..., 0] - misses_px) / (reach_px / 2)) ** 2)
    real, imaginary = np.split(step[..., 0], 2, axis=1)
    warps = fits.warps + unit_px * (real + 1j * imaginary)
    return Fits(fits.silhouettes, warps.astype(np.complex64))


def _basis(z: Array) -> Array:
    z = z[..., None]
    bumps = np.exp(
        -((z.real - _KNOTS.real) ** 2 + (z.imag - _KNOTS.imag) ** 2) / (2 * _BUMP_SIGMA**2)
    )
    return np.concatenate([np.ones_like(z), z, z.conj(), bumps], axis=-1)
