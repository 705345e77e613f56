"""Which nodes of the topological map a search looks from, and in what order."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.maps.places import Layout


class Itinerary:
    """A room at a time, the nearest first. Distances run along the graph, so walls count."""

    def __init__(self, layout: Layout, room: str | None) -> None:
        """`room` is a label or an id. Raises InputError if there is nowhere to go."""
        if not len(layout.nodes):
            raise InputError("the map has no places yet. Drive the robot through the rooms first")
        self._layout = layout
        lengths_m = np.linalg.norm(np.subtract(*layout.nodes[layout.edges.T]), axis=1)
        self._links = coo_matrix((lengths_m, tuple(layout.edges.T)), (len(layout.nodes),) * 2)
        self._is_open = _out_of_the_way(layout)
        if room is not None:
            self._is_open &= layout.node_rooms == _room_id(layout, room)

    def next_node(self, position: Array, spacing_m: float) -> tuple[int, float] | None:
        """The node that covers the most others of its room, and the length of the way there."""
        nodes, rooms = self._layout.nodes, self._layout.node_rooms
        if not len(left := np.flatnonzero(self._is_open)):
            return None
        straight_m = np.linalg.norm(nodes - position, axis=1)
        ways_m = self._ways_m(straight_m.argmin()) + straight_m.min()
        # The planner may know a way between two parts of the graph that the robot never drove.
        ways_m = np.where(np.isfinite(ways_m), ways_m, straight_m + self._links.sum())
        left = left[rooms[left] == rooms[left[ways_m[left].argmin()]]]
        covered = (self._ways_m(left)[:, left] <= spacing_m).sum(axis=1)
        node = int(left[np.lexsort((ways_m[left], -covered))[0]])
        return node, float(ways_m[node])

    def note_searched(self, node: int, spacing_m: float) -> None:
        """Its near neighbours in the same room would add no view."""
        rooms = self._layout.node_rooms
        self._is_open &= (self._ways_m(node) > spacing_m) | (rooms != rooms[node])

    def note_unreachable(self, node: int) -> None:
        self._is_open[node] = False

    def _ways_m(self, starts: int | np.integer | Array) -> Array:
        return np.asarray(dijkstra(self._links, directed=False, indices=starts))


def _out_of_the_way(layout: Layout) -> Array:
    """Nodes away from doors. A room with none is searched from the node that is farthest away."""
    is_away = ~layout.near_door
    doors = np.reshape([door.position for door in layout.doors], (-1, 2))
    for room in np.setdiff1d(layout.node_rooms, layout.node_rooms[is_away]):
        nodes = np.flatnonzero(layout.node_rooms == room)
        gaps_m = np.linalg.norm(layout.nodes[nodes, None] - doors, axis=2).min(axis=1)
        is_away[nodes[gaps_m.argmax()]] = True
    return is_away


def _room_id(layout: Layout, text: str) -> int:
    """A label wins over an id that reads the same."""
    rooms = layout.rooms
    ids = {name: room.id for room in rooms for name in (str(room.id), f"room {room.id}")}
    ids |= {label: room.id for room in rooms for label in room.labels}
    if text not in ids:
        known = ", ".join(f"'{room.name}'" for room in rooms)
        raise InputError(f"no room is called '{text}'. The rooms are {known}")
    return ids[text]
