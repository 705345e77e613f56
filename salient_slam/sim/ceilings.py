"""Ceilings: where the fixtures are, and how they look."""

from functools import partial

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry import se2
from salient_slam.sim import textures
from salient_slam.sim.world import Box, Face, Fixture, Room

CEILING_STYLES = ("varied", "tiled", "lamp_grid", "blank")
TILE_M = 0.6
FIXTURE_SPACING_M = 1.4
_DENSITY = 100
_PAINT = (172.0, 176.0, 178.0)
_SUBPIXEL_BITS = 4


def _rectangle(half_length: float, half_width: float) -> Array:
    return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * np.array([half_length, half_width])


def _disc(radius: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


_ELL = 0.1 * np.array([(-2, -2), (4, -2), (4, 0), (0, 0), (0, 3), (-2, 3)])
_SLATS = [(_rectangle(0.17, 0.012) + np.array([0, y]), 150) for y in np.linspace(-0.15, 0.15, 5)]

# Outlines in metres with their grey level, painted in order.
_SHAPES: dict[str, list[tuple[Array, int]]] = {
    "lamp": [(_rectangle(0.42, 0.13), 120), (_rectangle(0.4, 0.11), 255)],
    "round": [(_disc(0.2), 120), (_disc(0.18), 255)],
    "vent": [(_rectangle(0.21, 0.21), 55), *_SLATS],
    "ell": [(_ELL, 250)],
    "smoke": [(_disc(0.09), 70), (_disc(0.03), 200)],
}


def add_ceiling(room: Room, style: str, rng: np.random.Generator) -> None:
    """Give a room its fixtures and the face that shows them."""
    inside = room.bounds
    if style != "blank":
        counts = np.maximum((inside.high - inside.low)[:2] // FIXTURE_SPACING_M, 1)
        for index in np.ndindex(*counts.astype(int)):
            xy = inside.centre[:2] + (index - (counts - 1) / 2) * FIXTURE_SPACING_M
            if style == "lamp_grid":
                room.fixtures.append(Fixture("lamp", xy))
            elif rng.random() < 0.8:
                kind = str(rng.choice(list(_SHAPES)))
                room.fixtures.append(Fixture(kind, xy + rng.uniform(-0.25, 0.25, 2)))
    slab = Box(np.append(inside.low[:2], inside.high[2]), inside.high)
    corner, across, down = slab.side(np.array([0, 0, -1]))
    axes = np.array([across[:2], down[:2]])
    paint = partial(_paint, fixtures=room.fixtures, style=style, corner=corner[:2], axes=axes)
    room.faces.append(Face(corner, across, down, paint, int(rng.integers(2**32))))


def _paint(
    rng: np.random.Generator,
    width_m: float,
    height_m: float,
    fixtures: list[Fixture],
    style: str,
    corner: Array,
    axes: Array,
) -> Image:
    size = textures.texels(width_m, height_m, _DENSITY)
    image = textures.mottled(rng, size, _PAINT, {2: 0.006, 90: 0.012})
    if style == "tiled":
        pitch = round(TILE_M * _DENSITY)
        image[np.arange(size[1]) % pitch < 2] = image[:, np.arange(size[0]) % pitch < 2] = 125
    for fixture in fixtures:
        heading = 0 if style == "lamp_grid" else rng.integers(4) * np.pi / 2
        for outline, grey in _SHAPES[fixture.kind]:
            points = se2.apply(np.append(fixture.xy, heading), outline)
            texel = (points - corner) @ np.linalg.inv(axes) * size - 0.5
            polygon = (texel * (1 << _SUBPIXEL_BITS)).round().astype(np.int32)
            cv2.fillPoly(image, [polygon], (grey, grey, grey), cv2.LINE_AA, _SUBPIXEL_BITS)
    return image
