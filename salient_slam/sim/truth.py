"""The ground truth of a simulated drive, for judging what was made of its sensor data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from salient_slam.core.calibration import PARAMETERS, SensorCalibration
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.sim.building import CEILING_M
from salient_slam.sim.simulation import LASER_MOUNT
from salient_slam.sim.world import World


def position_error_m(estimate: Track, truth: Track) -> float:
    """Absolute trajectory error: the RMS distance after one rigid planar alignment."""
    ours, true = estimate.poses[:, :2], truth.at(estimate.stamps)[:, :2]
    errors = se2.apply(se2.align(ours, true), ours) - true
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def describe_rig(rig: Mapping[str, SensorCalibration]) -> dict[str, Any]:
    """Each sensor's true pose in the base frame, and how it differs from its description."""
    return {
        frame: {
            "xyz": sensor.base_from_sensor[:3, 3].tolist(),
            "quaternion_xyzw": se3.quaternion(sensor.base_from_sensor).tolist(),
            "stamps_late_s": sensor.stamps_late_s,
            "errors": dict(zip(PARAMETERS, sensor.errors.tolist(), strict=True)),
        }
        for frame, sensor in rig.items()
    }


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
