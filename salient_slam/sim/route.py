"""A tour of all rooms, and a differential drive that follows it smoothly."""

import math
from itertools import pairwise

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.sim.world import World

STEP_S = 0.02
SPEED_M_S = 0.55
TURN_RATE_RAD_S = 0.9
# Speeds follow their commands with this lag, which keeps the path smooth.
RESPONSE_S = 0.25
STEERING_GAIN_PER_S = 1.8
ARRIVED_M = 0.25
FACING_RAD = 0.1
# The robot lines up this far before a door and goes straight on as far after it.
DOOR_APPROACH_M = 0.95
GLANCE_RAD = 1.0
REST_S = 0.6


class Drive:
    """A robot that goes where it is told. `track` is the truth about it."""

    def __init__(self, stamp: float, start: Pose) -> None:
        self.track = Track(np.array([stamp]), start)
        self._speed = self._turn_rate = 0.0

    def go_to(self, goal: Array) -> None:
        """Drive through a point, turning on the spot first if it lies behind."""
        while True:
            ahead, left, _ = se2.between(self.track.poses[-1], np.append(goal, 0))
            if math.hypot(ahead, left) < ARRIVED_M:
                return
            bearing = math.atan2(left, ahead)
            self._step(SPEED_M_S * max(math.cos(bearing), 0) ** 4, bearing)

    def face(self, heading: float) -> None:
        """Turn on the spot."""
        while abs(error := se2.wrap(heading - float(self.track.poses[-1, 2]))) > FACING_RAD:
            self._step(0, error)

    def rest(self, duration_s: float) -> None:
        for _ in range(round(duration_s / STEP_S)):
            self._step(0, 0)

    def _step(self, speed: float, heading_error: float) -> None:
        turn_rate = TURN_RATE_RAD_S * math.tanh(
            STEERING_GAIN_PER_S * heading_error / TURN_RATE_RAD_S
        )
        self._speed += (speed - self._speed) * STEP_S / RESPONSE_S
        self._turn_rate += (turn_rate - self._turn_rate) * STEP_S / RESPONSE_S
        distance, turn = self._speed * STEP_S, self._turn_rate * STEP_S
        step = np.array([distance * math.cos(turn / 2), distance * math.sin(turn / 2), turn])
        stamp = self.track.stamps[0] + len(self.track) * STEP_S
        self.track.append(stamp, se2.compose(self.track.poses[-1], step))


def tour(world: World, laps: int, stamp: float, rng: np.random.Generator) -> Track:
    """From the origin through every room and back, looking about in the middle of each."""
    drive = Drive(stamp, np.zeros(3))
    drive.rest(REST_S)
    order = _room_order(len(world.rooms) // world.columns, world.columns)
    for _ in range(laps):
        if len(order) == 1:
            for corner in np.array([(1, 0), (1, 1), (-1, 1), (-1, -1), (1, -1), (0, 0)]):
                drive.go_to(0.8 * corner)
        for here, there in pairwise(order):
            door = next(door for door in world.rooms[here].doors if there in door.rooms)
            onward = np.eye(2)[door.axis] * (1 if there > here else -1)
            for distance_m in (-DOOR_APPROACH_M, 0, DOOR_APPROACH_M):
                drive.go_to(door.opening.centre[:2] + distance_m * onward)
            drive.go_to(world.rooms[there].bounds.centre[:2] + rng.uniform(-0.2, 0.2, 2))
            drive.face(drive.track.poses[-1, 2] + rng.choice([-1, 1]) * GLANCE_RAD)
    drive.face(0)  # to end on the first view again
    drive.rest(REST_S)
    return drive.track


def _room_order(rows: int, columns: int) -> list[int]:
    """To and fro along the rows, then home; each room is next to the one before."""
    cells = [(r, c) for r in range(rows) for c in range(columns)[:: -1 if r % 2 else 1]]
    row, column = cells[-1]
    cells += [(r, column) for r in reversed(range(row))]
    cells += [(0, c) for c in reversed(range(column))]
    return [r * columns + c for r, c in cells]
