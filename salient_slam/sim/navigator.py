"""Stands in for Nav2: finds a way through the free space of a world, and drives it."""

import cv2
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry.track import Track
from salient_slam.sim.route import ARRIVED_M, REST_S, Drive
from salient_slam.sim.world import World

CELL_M = 0.1
ROBOT_RADIUS_M = 0.3
ROBOT_HEIGHT_M = 1.3
# Nearer than this to anything, a step costs more. So ways keep to the middle of doors.
ROOMY_M = 0.8


class Navigator:
    """It knows the true building."""

    def __init__(self, world: World) -> None:
        self._origin = world.rooms[0].bounds.low[:2]
        is_free = np.ones(self._cell(world.rooms[-1].bounds.high) + 1, np.uint8)
        for box in world.solids:
            if box.low[2] < ROBOT_HEIGHT_M:
                (x0, y0), (x1, y1) = np.maximum(self._cell(box.low), 0), self._cell(box.high)
                is_free[x0 : x1 + 1, y0 : y1 + 1] = 0
        self._clearance_m = CELL_M * cv2.distanceTransform(
            is_free, cv2.DIST_L2, cv2.DIST_MASK_PRECISE
        )
        self._steps = _steps(self._clearance_m)

    def has_room(self, point: Array) -> bool:
        """Whether the robot can stand there."""
        offset = (point[:2] - self._origin) / CELL_M
        is_inside = ((offset >= 0) & (offset < self._clearance_m.shape)).all()
        return bool(is_inside and self._clearance_m[tuple(self._cell(point))] > ROBOT_RADIUS_M)

    def drive(self, stamp: float, start: Pose, goal: Pose) -> Track:
        """The robot's motion from `stamp` on. It stays where it is if there is no way."""
        drive = Drive(stamp, start)
        is_there = np.linalg.norm((goal - start)[:2]) < ARRIVED_M
        way = [] if is_there else self._way(start, goal)
        if way is not None:
            for point in way:
                drive.go_to(point)
            drive.face(float(goal[2]))
            drive.rest(REST_S)
        return drive.track

    def _way(self, start: Pose, goal: Pose) -> list[Array] | None:
        if not self.has_room(goal):
            return None
        shape = self._clearance_m.shape
        first, last = (np.ravel_multi_index(self._cell(end), shape) for end in (start, goal))
        costs, earlier = dijkstra(self._steps, indices=first, return_predecessors=True)
        if np.isinf(costs[last]):
            return None
        cells = [last]
        while cells[-1] != first:
            cells.append(earlier[cells[-1]])
        centres = np.column_stack(np.unravel_index(cells[::-1], shape)) + 0.5
        return [*(self._origin + CELL_M * centres), goal[:2]]

    def _cell(self, point: Array) -> Array:
        return np.asarray(np.floor((point[:2] - self._origin) / CELL_M), int)


def _steps(clearance_m: Array) -> coo_matrix:
    """The cost from each cell to its neighbours. A tight spot can be left, but not entered."""
    cells = np.arange(clearance_m.size).reshape(clearance_m.shape)
    starts, clearance = cells[1:-1, 1:-1].reshape(-1, 1), clearance_m.ravel()
    moves = np.array([move for move in np.ndindex(3, 3) if move != (1, 1)]) - 1
    ends = starts + moves @ (clearance_m.shape[1], 1)
    is_open = clearance[ends] > np.minimum(clearance[starts], ROBOT_RADIUS_M)
    rows, columns = np.nonzero(is_open)
    costs = np.hypot(*moves.T)[columns] * np.maximum(ROOMY_M / clearance[ends[is_open]], 1) ** 2
    return coo_matrix((costs, (starts[rows, 0], ends[is_open])), (cells.size, cells.size))
