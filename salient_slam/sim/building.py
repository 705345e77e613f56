"""Lays out a seeded building: a lattice of rooms with a door in every inner wall."""

from functools import partial

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.sim import textures
from salient_slam.sim.ceilings import add_ceiling
from salient_slam.sim.furniture import WALL_NORMALS, furnish, shaded
from salient_slam.sim.world import Box, Door, Face, Paint, Room, World

ROOM_SIDE_M = (4.2, 5.2)
CEILING_M = 2.7
WALL_M = 0.12
DOOR_WIDTH_M = 0.95
DOOR_HEIGHT_M = 2.05
# How far a door may be from the middle of its wall; the corners stay free for furniture.
DOOR_OFFSET_M = 0.6
_DOOR_FRAME = (70.0, 95.0, 130.0)
_UP = np.array([0.0, 0, 1])


def build(rows: int, columns: int, ceiling: str, rng: np.random.Generator) -> World:
    """The middle of the first room is the origin."""
    xs, ys = _wall_lines(columns, rng), _wall_lines(rows, rng)
    rooms = [
        Room(Box(np.array([xs[c], ys[r], 0]), np.array([xs[c + 1], ys[r + 1], CEILING_M])))
        for r, c in np.ndindex(rows, columns)
    ]
    world = World(columns, rooms, [], [])
    for index in range(len(rooms)):
        row, column = divmod(index, columns)
        if column + 1 < columns:
            _add_door(world, (index, index + 1), 0, rng)
        if row + 1 < rows:
            _add_door(world, (index, index + columns), 1, rng)
    for room in rooms:
        _add_shell(world, room, rng)
        half_wall = np.array([WALL_M, WALL_M, 0]) / 2
        inside = Box(room.bounds.low + half_wall, room.bounds.high - half_wall)
        world.solids.extend(furnish(room, inside, rng))
    # Last, so that the style of the ceiling changes nothing else.
    for room in rooms:
        add_ceiling(room, ceiling, rng)
    return world


def _wall_lines(count: int, rng: np.random.Generator) -> Array:
    sides = rng.uniform(*ROOM_SIDE_M, count)
    return np.asarray(np.append(0, sides.cumsum()) - sides[0] / 2)


def _add_door(world: World, rooms: tuple[int, int], axis: int, rng: np.random.Generator) -> None:
    bounds = world.rooms[rooms[0]].bounds
    centre = np.append(bounds.centre[:2], DOOR_HEIGHT_M / 2)
    centre[axis] = bounds.high[axis]
    centre[1 - axis] += rng.uniform(-DOOR_OFFSET_M, DOOR_OFFSET_M)
    size = np.array([DOOR_WIDTH_M, DOOR_WIDTH_M, DOOR_HEIGHT_M])
    size[axis] = WALL_M
    door = Door(Box(centre - size / 2, centre + size / 2), axis, rooms)
    world.doors.append(door)
    for index in rooms:
        world.rooms[index].doors.append(door)


def _add_shell(world: World, room: Room, rng: np.random.Generator) -> None:
    """The floor, the walls and the insides of the doorways."""

    def add_face(box: Box, normal: Array, paint: Paint) -> None:
        room.faces.append(Face(*box.side(normal), paint, int(rng.integers(2**32))))

    bounds = room.bounds
    carpet = partial(textures.carpet, colour=textures.random_colour(rng, 0.2, 0.45))
    add_face(Box(bounds.low, bounds.high * (1 - _UP)), _UP, carpet)
    colour = textures.random_colour(rng, 0.12, 0.95)
    for normal in WALL_NORMALS:
        wall = _wall(bounds, normal)
        door = next((door for door in room.doors if door.opening.overlaps(wall)), None)
        pieces = _around(wall, door) if door else [wall]
        for piece in pieces:
            add_face(piece, normal, partial(textures.plaster, colour=shaded(colour, normal)))
        if door:
            along = np.eye(3)[1 - door.axis]
            for piece, inward in zip(pieces, (along, -along, -_UP), strict=True):
                add_face(piece, inward, partial(textures.wood, colour=shaded(_DOOR_FRAME, inward)))
        # An inner wall belongs to two rooms, and is one solid.
        if not door or normal.sum() > 0:
            world.solids.extend(pieces)


def _wall(bounds: Box, normal: Array) -> Box:
    """The wall that faces into a room along `normal`."""
    corner, across, down = bounds.side(-normal)
    return Box.spanning(corner - normal * WALL_M / 2, corner + across + down + normal * WALL_M / 2)


def _around(wall: Box, door: Door) -> list[Box]:
    """The wall before the door, after it and above it."""
    along = np.arange(3) == 1 - door.axis
    low, high = door.opening.low, door.opening.high
    return [
        Box(wall.low, np.where(along, low, wall.high)),
        Box(np.where(along, high, wall.low), wall.high),
        Box(np.append(low[:2], high[2]), np.append(high[:2], wall.high[2])),
    ]
