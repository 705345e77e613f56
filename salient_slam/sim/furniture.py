"""Tables, shelves, cabinets and pictures, stood along the walls of a room."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.sim import textures
from salient_slam.sim.world import Box, Face, Paint, Room

# Least and greatest (width, depth, height). Nothing is deep enough to reach the route.
_SIZES_M = {
    "table": ((1.0, 0.6, 0.72), (1.4, 0.7, 0.76)),
    "shelf": ((0.8, 0.3, 1.3), (1.3, 0.35, 1.9)),
    "cabinet": ((0.5, 0.4, 0.7), (0.9, 0.5, 1.2)),
    "picture": ((0.6, 0.02, 0.5), (1.1, 0.02, 0.85)),
}
_PIECES = ("shelf", "table", "cabinet", *["picture"] * 7, "shelf", "cabinet")
_ATTEMPTS = 12
_GAP_M = 0.12
_DOOR_CLEARANCE_M = 0.9
_TIMBER_M = 0.05

_X, _Y, _Z = np.eye(3)
WALL_NORMALS = (_X, -_X, _Y, -_Y)
_SIDES = (*WALL_NORMALS, _Z, -_Z)
_LIGHT = np.array([0.06, 0.12, 0.15])


@dataclass(frozen=True, eq=False)
class _Wall:
    """Coordinates on one wall: along it, out from it, and up."""

    foot: Array
    along: Array
    normal: Array

    def box(self, low: Array, size: Array) -> Box:
        axes = np.array([self.along, self.normal, _Z])
        return Box.spanning(self.foot + low @ axes, self.foot + (low + size) @ axes)


def shaded(colour: textures.Colour, normal: Array) -> textures.Colour:
    """A colour under the building's fixed light, which sets the sides of a box apart."""
    return tuple((0.85 + float(_LIGHT @ normal)) * part for part in colour)


def furnish(room: Room, inside: Box, rng: np.random.Generator) -> list[Box]:
    """Add the faces of as many pieces as fit between the walls; return their solids."""
    taken = []
    for door in room.doors:
        margin = np.where(np.arange(3) == door.axis, _DOOR_CLEARANCE_M, _GAP_M)
        taken.append(Box(door.opening.low - margin, door.opening.high + margin))
    solids = []
    for kind in _PIECES:
        size = rng.uniform(*_SIZES_M[kind])
        for _ in range(_ATTEMPTS):
            normal = WALL_NORMALS[rng.integers(4)]
            top_left, across, down = inside.side(-normal)
            length_m = float(np.linalg.norm(across))
            wall = _Wall(top_left + down, across / length_m, normal)
            lift_m = rng.uniform(0.6, 1.2) if kind == "picture" else 0
            low = np.array([rng.uniform(_GAP_M, length_m - size[0] - _GAP_M), 0, lift_m])
            space = wall.box(low, size)
            if not any(space.overlaps(other) for other in taken):
                taken.append(Box(space.low - _GAP_M, space.high + _GAP_M))
                parts = [wall.box(low + at, extent) for at, extent in _parts(kind, size)]
                room.faces += _faces(kind, parts, normal, rng)
                solids += parts
                break
    return solids


def _parts(kind: str, size: Array) -> list[tuple[Array, Array]]:
    """Offset and size of each solid of a piece."""
    if kind != "table":
        return [(np.zeros(3), size)]
    width, depth, height = size - _TIMBER_M
    leg = np.array([_TIMBER_M, _TIMBER_M, height])
    legs = [(np.array([x, y, 0]), leg) for x in (0, width) for y in (0, depth)]
    return [(height * _Z, size - height * _Z), *legs]


def _faces(kind: str, parts: list[Box], front: Array, rng: np.random.Generator) -> list[Face]:
    timber = tuple(rng.uniform(0.6, 1.2) * np.array([80, 125, 175]))
    colour = textures.random_colour(rng, 0.35, 0.7) if kind == "cabinet" else timber
    fronts: dict[str, Paint] = {
        "shelf": partial(textures.books, colour=colour),
        "cabinet": partial(textures.drawers, colour=colour),
        "picture": textures.picture,
    }
    faces = []
    for part in parts:
        for normal in _SIDES:
            paint: Paint = partial(textures.wood, colour=shaded(colour, normal))
            if normal is front:
                paint = fronts.get(kind, paint)
            faces.append(Face(*part.side(normal), paint, int(rng.integers(2**32))))
    return faces
