"""The topological map, rooms, doors and labels as plain records, all in the map frame."""

import colorsys
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose

NEAR_DOOR_M = 1.0
# Stepping round the hues by the golden ratio keeps nearby ids far apart.
_HUE_STEP = 0.618


@dataclass(frozen=True, eq=False)
class Door:
    jambs: Array
    """(2, 2) m."""
    rooms: tuple[int, int]

    @property
    def position(self) -> Array:
        return np.asarray(self.jambs.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Label:
    text: str
    of_room: bool
    """Otherwise of a spot."""
    pose: Pose
    """Of the robot when the label was given."""
    room: int | None
    """None only while the graph is empty."""


@dataclass(frozen=True, eq=False)
class Room:
    id: int
    position: Array
    """Of the node nearest its middle."""
    labels: tuple[str, ...]
    """Oldest first."""

    @property
    def label(self) -> str | None:
        return self.labels[-1] if self.labels else None

    @property
    def name(self) -> str:
        """To show: its labels, or else its id."""
        return " / ".join(self.labels) or f"room {self.id}"

    @property
    def colour(self) -> tuple[float, float, float]:
        """Red, green and blue from 0 to 1; the same in RViz and in the report."""
        return colorsys.hsv_to_rgb((0.35 + self.id * _HUE_STEP) % 1, 0.75, 0.8)


@dataclass(frozen=True, eq=False)
class Layout:
    """The places at one moment. Node indices may change between layouts; room ids do not."""

    nodes: Array
    """(n, 2) m."""
    node_rooms: Array
    """(n,) room ids."""
    edges: Array
    """(m, 2) node numbers."""
    doors: tuple[Door, ...]
    labels: tuple[Label, ...]

    @property
    def rooms(self) -> list[Room]:
        """In order of id."""
        found = []
        for room in np.unique(self.node_rooms).tolist():
            points = self.nodes[self.node_rooms == room]
            middle = points[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]
            texts = tuple(one.text for one in self.labels if one.of_room and one.room == room)
            found.append(Room(room, middle, texts))
        return found

    @property
    def spots(self) -> list[Label]:
        return [label for label in self.labels if not label.of_room]

    @property
    def near_door(self) -> Array:
        """(n,) whether a node is in a doorway or just before one, where a robot is in the way."""
        offsets = self.nodes[:, None] - np.reshape([door.position for door in self.doors], (-1, 2))
        return np.asarray((np.linalg.norm(offsets, axis=2) < NEAR_DOOR_M).any(axis=1))
