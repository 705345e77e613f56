"""The places as they are at one moment, to read and to plan in. It needs no scans and no ROS."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.errors import InputError
from salient_slam.core.maps.places import Label, Layout
from salient_slam.mapping.places import anchors, geometry, rooms
from salient_slam.mapping.places.labels import unknown_label
from salient_slam.mapping.places.walls import Walls


@dataclass(frozen=True, eq=False)
class PlaceMap(Layout):
    """A layout that knows its walls, and so can place any point."""

    walls: Walls

    def room_at(self, point: Array) -> int | None:
        """The room of the nearest node that no wall or door hides; None if there are no nodes."""
        return int(self.node_rooms[self._node_at(point)]) if len(self.nodes) else None

    def route(self, start: Array, goal: Array | str) -> Pose:
        """(k, 3) poses from a point to another, or to a label, by the shortest way in the graph.

        Each faces the next. At a label, the last faces as the robot did when it was given.
        Raises InputError if the label is unknown or there is no way.
        """
        end = self.label(goal).pose if isinstance(goal, str) else np.asarray(goal, float)[:2]
        start = np.asarray(start, float)[:2]
        way = self.nodes[self._shortest_way(start, end[:2])]
        points = geometry.as_complex(np.vstack([start, way, end[:2]]))
        points = self._through_door_centres(self._without_detours(points))
        points = points[np.append(np.diff(points) != 0, True)]
        headings = np.angle(np.diff(points))
        last = end[2] if len(end) == 3 else np.append(0, headings)[-1]
        return np.column_stack([geometry.as_points(points), np.append(headings, last)])

    def label(self, text: str) -> Label:
        """Raises InputError, naming the labels there are, if none has this text."""
        for label in self.labels:
            if label.text == text:
                return label
        raise unknown_label(text, [label.text for label in self.labels])

    def _shortest_way(self, start: Array, end: Array) -> list[int]:
        if not len(self.nodes):
            raise InputError("there is no route, as the graph is empty. Drive the robot first")
        first, last = self._node_at(start), self._node_at(end)
        lengths_m = anchors.distances_m(*self.nodes[self.edges.T])
        links = coo_matrix((lengths_m, tuple(self.edges.T)), (len(self.nodes),) * 2).tocsr()
        left_m, onward = dijkstra(links, directed=False, indices=last, return_predecessors=True)
        if np.isinf(left_m[first]):
            raise InputError(
                "there is no route: the robot has not been driven between these two parts of the "
                "map. Drive from one to the other once"
            )
        way = [first]
        while way[-1] != last:
            way.append(int(onward[way[-1]]))
        return way

    def _without_detours(self, points: Array) -> Array:
        """The node nearest either end may lie behind it; skip it if the line past it is clear."""
        for _ in ("start", "end"):
            is_behind = len(points) > 2 and abs(points[2] - points[0]) < abs(points[2] - points[1])
            if is_behind and not self.walls.hidden_m(*geometry.as_points(points[[0, 2]])):
                points = np.delete(points, 1)
            points = points[::-1]
        return points

    def _through_door_centres(self, points: Array) -> Array:
        jambs = self._jambs()
        legs, doors = np.nonzero(geometry.crossings(points[:-1], points[1:], jambs))
        return np.insert(points, legs + 1, jambs[doors].mean(axis=1))

    def _node_at(self, point: Array) -> int:
        point = np.asarray(point, float)[:2]
        return rooms.nearest_node(point, self.nodes, self._jambs(), self.walls)

    def _jambs(self) -> Array:
        return geometry.as_complex(np.reshape([door.jambs for door in self.doors], (-1, 2, 2)))
