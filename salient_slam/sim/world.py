"""What a simulated building is made of. Metres; z is up and the floor is at zero."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from salient_slam.core.arrays import Array, Image

Paint: TypeAlias = Callable[[np.random.Generator, float, float], Image]
"""Makes the BGR texture of a surface of a given width and height."""


@dataclass(frozen=True, eq=False)
class Face:
    """A textured rectangle. It shows only to a viewer for whom `across` runs to the right."""

    corner: Array
    """The top left."""
    across: Array
    down: Array
    paint: Paint
    seed: int

    def texture(self) -> Image:
        """Painted on demand, so that a large building costs memory only where it is seen."""
        width_m, height_m = np.linalg.norm([self.across, self.down], axis=1)
        return self.paint(np.random.default_rng(self.seed), width_m, height_m)


@dataclass(frozen=True, eq=False)
class Box:
    """A solid with its edges along the axes."""

    low: Array
    high: Array

    @classmethod
    def spanning(cls, corner: Array, opposite: Array) -> "Box":
        return cls(np.minimum(corner, opposite), np.maximum(corner, opposite))

    @property
    def centre(self) -> Array:
        return np.asarray((self.low + self.high) / 2)

    def overlaps(self, other: "Box") -> bool:
        return bool((self.low < other.high).all() and (other.low < self.high).all())

    def side(self, normal: Array) -> tuple[Array, Array, Array]:
        """`corner`, `across` and `down` of the face that looks along a signed axis."""
        size = self.high - self.low
        down = np.array([0.0, -1, 0]) if normal[2] else np.array([0.0, 0, -1])
        across = np.cross(normal, down)
        return self.centre + (normal - across - down) * size / 2, across * size, down * size


@dataclass(frozen=True, eq=False)
class Mover:
    """Something that is no part of the building, at one moment."""

    box: Box
    faces: list[Face]
    offset: Array
    """From where its box and faces are given to where it is now."""


@dataclass(frozen=True, eq=False)
class Door:
    """An opening between two rooms."""

    opening: Box
    axis: int
    """The one that leads through it."""
    rooms: tuple[int, int]
    """The first lies on the low side."""


@dataclass(frozen=True, eq=False)
class Fixture:
    """A lamp, vent or the like, flush with the ceiling."""

    kind: str
    xy: Array


@dataclass(frozen=True, eq=False)
class Item:
    """A small object to look for."""

    name: str
    box: Box
    seed: int
    """Of its print."""


@dataclass(eq=False)
class Room:
    """One room, with all that can be seen in it."""

    bounds: Box
    """Up to the middle of its walls."""
    doors: list[Door] = field(default_factory=list)
    faces: list[Face] = field(default_factory=list)
    fixtures: list[Fixture] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class World:
    """A building of rooms in rows (along y) and columns (along x), numbered row by row."""

    columns: int
    rooms: list[Room]
    doors: list[Door]
    solids: list[Box]
    """Walls and furniture."""
    items: list[Item] = field(default_factory=list)

    def room_at(self, point: Array) -> int:
        """The index of the room that holds a point, or else of the nearest."""
        bounds = np.array([(room.bounds.low[:2], room.bounds.high[:2]) for room in self.rooms])
        outside = np.maximum(bounds[:, 0] - point[:2], point[:2] - bounds[:, 1])
        return int(outside.max(axis=1).argmin())
