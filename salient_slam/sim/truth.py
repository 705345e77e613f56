"""The ground truth of a simulated drive, for judging what was made of its sensor data."""

from typing import Any

import numpy as np

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.sim.building import CEILING_M
from salient_slam.sim.simulation import LASER_MOUNT
from salient_slam.sim.world import World


def position_error_m(estimate: Track, truth: Track) -> float:
    """Absolute trajectory error: the RMS distance after one rigid planar alignment."""
    ours, true = estimate.poses[:, :2], truth.at(estimate.stamps)[:, :2]
    errors = se2.apply(se2.align(ours, true), ours) - true
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def describe(world: World) -> dict[str, Any]:
    """The building as plain data, in metres."""
    return {
        "ceiling": CEILING_M,
        "laser_height": float(LASER_MOUNT.base_from_sensor[2, 3]),
        "rooms": [[*r.bounds.low[:2].tolist(), *r.bounds.high[:2].tolist()] for r in world.rooms],
        "doors": [door.opening.centre[:2].tolist() for door in world.doors],
        "objects": [
            {
                "name": item.name,
                "position": item.box.centre.tolist(),
                "room": world.room_at(item.box.centre),
            }
            for item in world.items
        ],
        "fixtures": [
            {"kind": fixture.kind, "xy": fixture.xy.tolist()}
            for room in world.rooms
            for fixture in room.fixtures
        ],
        "solids": [
            {"centre": box.centre.tolist(), "half": (box.high - box.centre).tolist(), "yaw": 0.0}
            for box in world.solids
        ],
    }
