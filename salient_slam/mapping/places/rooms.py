"""Divides the topological map into rooms at its doors, and keeps each room's id."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from salient_slam.core.arrays import Array, Rows
from salient_slam.mapping.places import anchors, geometry
from salient_slam.mapping.places.walls import Walls

# A line that misses an opening by this little still goes through it: the poses are not exact.
JAMB_MARGIN_M = 0.25
# The robot has been this far from a door of a room. Anything less is a niche or a threshold.
ROOM_DEPTH_M = 1.0
# `nearest_node` looks no further than these nodes, and counts a hidden metre as this many.
NODES_TRIED = 24
HIDDEN_WEIGHT = 20.0


def partition(points: Array, edges: Array, jambs: Array, walls: Walls) -> tuple[Array, Array]:
    """Each node's part, and (edges, openings): whether that edge leads through that door.

    An opening is no door if its two sides are joined without one, or one side is no room.
    """
    nodes = geometry.as_complex(points)
    through = geometry.crossings(nodes[edges[:, 0]], nodes[edges[:, 1]], jambs, JAMB_MARGIN_M)
    while True:
        inner = edges[~through.any(axis=1)]
        links = coo_matrix((np.ones(len(inner)), tuple(inner.T)), (len(nodes),) * 2)
        _, parts = connected_components(links, directed=False)
        sides = parts[edges]
        # Use edges that cross only this opening: one that crosses two may leave and come back.
        alone = through & (through.sum(axis=1) == 1)[:, None]
        false = alone[sides[:, 0] == sides[:, 1]].any(axis=0)
        if not false.any():
            false = _opening_to_drop(points, parts, sides, through, jambs, walls)
        if not false.any():
            return parts, through & (sides[:, 0] != sides[:, 1])[:, None]
        through[:, false] = False


def _opening_to_drop(
    points: Array, parts: Array, sides: Array, through: Array, jambs: Array, walls: Walls
) -> Array:
    """Marks at most one: the newest of two on one edge, or of those around too small a part."""
    suspects = through[through.sum(axis=1) > 1][:1].any(axis=0)
    for part in np.unique(sides[through.any(axis=1)]):
        if suspects.any():
            break
        doors = through[(sides == part).any(axis=1)].any(axis=0)
        if not _is_room(points, parts == part, jambs[doors], walls):
            suspects = doors
    return np.arange(len(jambs)) == np.flatnonzero(suspects).max(initial=-1)


def _is_room(points: Array, is_inside: Array, jambs: Array, walls: Walls) -> bool:
    """Whether the robot has been `ROOM_DEPTH_M` into the part with these nodes and doors.

    Its last node may lie a whole node spacing short of where the robot turned back. The outlines
    of the walls are taken much closer together, so their positions count too.
    """
    nodes, centres = geometry.as_complex(points[is_inside]), jambs.mean(axis=1)
    if abs(nodes[:, None] - centres).max() >= ROOM_DEPTH_M:
        return True
    visited = geometry.as_complex(anchors.positions(walls.outlines))
    depths_m = abs(visited[:, None] - centres).max(axis=1)
    beyond = visited[(depths_m >= ROOM_DEPTH_M) & (depths_m < 2 * ROOM_DEPTH_M)]
    return any(
        is_inside[nearest_node(place, points, jambs, walls)] for place in geometry.as_points(beyond)
    )


def nearest_node(point: Array, points: Array, jambs: Array, walls: Walls) -> int:
    """The nearest node with no wall or door in between; failing that, the least hidden."""
    distances_m = anchors.distances_m(points, point)
    nearest = np.argsort(distances_m)[:NODES_TRIED]
    starts = geometry.as_complex(points[nearest])
    ends = np.full(len(starts), complex(*point))
    beyond_door = geometry.crossings(starts, ends, jambs, JAMB_MARGIN_M).any(axis=1)
    best, best_cost = nearest[0], np.inf
    for node in nearest[~beyond_door]:
        if distances_m[node] >= best_cost:
            break
        cost = distances_m[node] + HIDDEN_WEIGHT * (walls.hidden_m(points[node], point) or 0)
        if cost < best_cost:
            best, best_cost = node, cost
    return int(best)


def identify(
    parts: Array, nodes: Rows, jambs: Array, walls: Walls, seeds: Rows
) -> tuple[Array, Rows]:
    """Each node's room id, and the seeds with one more for each new room.

    Room i is the part that seed i lies in. Seeds are never removed, so no id is used again, rooms
    that merge take the lowest, and they get their own back if they split.
    """
    points = anchors.positions(nodes)
    ids: dict[int, int] = {}
    for index, seed in enumerate(anchors.positions(seeds)):
        ids.setdefault(parts[nearest_node(seed, points, jambs, walls)], index)
    to_door_m = abs(geometry.as_complex(points)[:, None] - jambs.mean(axis=1))
    depths_m = to_door_m.min(axis=1, initial=ROOM_DEPTH_M)
    for part in dict.fromkeys(parts.tolist()):
        if part not in ids:
            # The oldest node that is well inside, so that no small correction moves it out.
            inside = nodes[np.argmax(np.where(parts == part, depths_m, -1))]
            ids[part] = len(seeds)
            seeds = anchors.appended(seeds, inside["stamp"], inside["pose"])
    return np.array([ids[part] for part in parts.tolist()], int), seeds
