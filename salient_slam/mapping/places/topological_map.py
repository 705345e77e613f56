"""The topological map: nodes where the robot has been, and edges where it has moved."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.geometry.track import Track
from salient_slam.mapping.places import anchors
from salient_slam.mapping.places.walls import Walls

NODE_ROW = np.dtype([*anchors.ANCHOR, ("laid_at", "f8", (2,))])
"""`laid_at` is the position that the row was made at, before any correction."""
EDGE_ROW = np.dtype([*NODE_ROW.descr, ("nodes", "i4", (2,))])
"""An edge is anchored to the first move between its nodes. The lower index comes first."""

STEP_M = 0.15
# No wall fits between two places of a robot's centre that are this near.
TOUCHING_M = 0.35
# After a larger correction, what seemed near may not be, so that stretch is walked again.
RELAY_AFTER_M = 0.25


class TopologicalMap:
    """Built by stepping along the track, assigning each step to the nearest visible node."""

    def __init__(self, spacing_m: float, walls: Walls, saved: Part | None = None) -> None:
        self._spacing_m, self._walls = spacing_m, walls
        self.nodes, self.edges = np.empty(0, NODE_ROW), np.empty(0, EDGE_ROW)
        self._walked_stamp = -math.inf
        self._since_step_m = 0.0
        self._last_step = np.empty(0, NODE_ROW)
        """One row, or none before the first step of a piece."""
        self._current = 0
        if saved is not None:
            self.nodes, self.edges = saved["nodes"].copy(), saved["edges"].copy()
            self._walked_stamp = saved["walked_stamps"].max(initial=-math.inf)

    def save(self) -> Part:
        walked = [self._walked_stamp] if len(self.nodes) else []
        return {
            "nodes": self.nodes.copy(),
            "edges": self.edges.copy(),
            "walked_stamps": np.array(walked, float),
        }

    def follow(self, stretches: list[Track]) -> None:
        """Move with a revised track. After a large correction, drop that stretch to rebuild it."""
        stale = stretches[-1].stamps[-1] < self._walked_stamp
        for rows in (self.nodes, self.edges, self._last_step):
            stale |= anchors.reanchor(rows, stretches).any()
            shifts_m = anchors.distances_m(anchors.positions(rows), rows["laid_at"])
            stale |= (shifts_m[rows["stamp"] > stretches[0].stamps[0]] > RELAY_AFTER_M).any()
        if stale:
            since = self._walked_stamp = stretches[0].stamps[0]
            self.nodes = self.nodes[self.nodes["stamp"] <= since]
            self.edges = self.edges[self.edges["stamp"] <= since]
            self._last_step = self._last_step[:0]

    def extend(self, stretches: list[Track]) -> None:
        """Add nodes and edges for the stretches of the track that are new."""
        for piece in stretches:
            if piece.stamps[-1] <= self._walked_stamp:
                continue
            start = max(piece.stamps[0], self._walked_stamp)
            if start > self._walked_stamp or not len(self._last_step):
                self._begin(start, piece.at(start), after_gap=start > self._walked_stamp)
            stamps = np.append(start, piece.stamps[piece.stamps > start])
            steps_m = np.linalg.norm(np.diff(piece.at(stamps)[:, :2], axis=0), axis=1)
            driven_m = self._since_step_m + np.append(0, np.cumsum(steps_m))
            count, self._since_step_m = divmod(driven_m[-1], STEP_M)
            stops = np.interp(STEP_M * np.arange(1, count + 1), driven_m, stamps)
            for stamp, pose in zip(stops, piece.at(stops), strict=True):
                self._step(_row(stamp, pose))
            self._walked_stamp = piece.stamps[-1]

    def _begin(self, stamp: float, pose: Pose, after_gap: bool) -> None:
        """Unless it follows a gap, the walk has been here before and had a node close by."""
        self._last_step, self._since_step_m = _row(stamp, pose), 0.0
        reach_m = self._spacing_m * (1 if after_gap else 2)
        for node in self._nodes_near(pose[:2], reach_m):
            if self._is_clear(node, pose[:2], if_unseen=not after_gap):
                self._current = node
                return
        self._current, self.nodes = len(self.nodes), np.append(self.nodes, self._last_step)

    def _step(self, step: Rows) -> None:
        if not self._move_on(step):
            # The last step was still in view of its node, so no edge cuts a corner.
            has_moved = self._distance_m(self._current, self._last_step["pose"][0, :2]) > STEP_M / 2
            self.nodes = np.append(self.nodes, self._last_step if has_moved else step)
            self._join(len(self.nodes) - 1, self.nodes[-1:])
            self._move_on(step)
        self._last_step = step

    def _move_on(self, step: Rows) -> bool:
        """Go to the nearest node that both the robot and its present node have a clear line to."""
        here, ends = step["pose"][0, :2], self.edges["nodes"]
        linked = {
            self._current,
            *ends[(ends[:, 0] == self._current) | (ends[:, 1] == self._current)].flat,
        }
        for node in self._nodes_near(here, self._spacing_m):
            if not self._is_clear(node, here, if_unseen=node in linked):
                continue
            if node in linked:
                self._current = node
                return True
            if self._is_clear(node, self.nodes["pose"][self._current, :2], if_unseen=True):
                self._join(node, step)
                return True
        return False

    def _join(self, node: int, step: Rows) -> None:
        pair = sorted([self._current, node])
        self.edges = anchors.appended(self.edges, *step[0], pair)
        self._current = node

    def _nodes_near(self, point: Array, radius_m: float) -> list[int]:
        """Nearest first."""
        distances_m = anchors.distances_m(anchors.positions(self.nodes), point)
        near = np.flatnonzero(distances_m <= radius_m)
        return [int(node) for node in near[np.argsort(distances_m[near])]]

    def _is_clear(self, node: int, point: Array, if_unseen: bool) -> bool:
        if self._distance_m(node, point) <= TOUCHING_M:
            return True
        hidden_m = self._walls.hidden_m(self.nodes["pose"][node, :2], point)
        return if_unseen if hidden_m is None else hidden_m == 0

    def _distance_m(self, node: int, point: Array) -> float:
        return math.dist(self.nodes["pose"][node, :2], point)


def _row(stamp: float, pose: Pose) -> Rows:
    return np.array([(stamp, pose, pose[:2])], NODE_ROW)
