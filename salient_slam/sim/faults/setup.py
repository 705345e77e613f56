"""Gross faults of a robot's set-up, put into the records of a drive. Their order is kept."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se2
from salient_slam.core.records import Odometry, Scan, SensorRecord

Records = Iterable[SensorRecord]


def misdescribed(
    records: Records, kind: type, roll_deg: float = 0, pitch_deg: float = 0, yaw_deg: float = 0
) -> Iterator[SensorRecord]:
    """TF says that the sensor is turned by this much about the base's axes, and it is not."""
    turn = Rotation.from_euler("xyz", [roll_deg, pitch_deg, yaw_deg], degrees=True).as_matrix()
    for record in records:
        if isinstance(record, kind) and not isinstance(record, Odometry):
            told = record.mount.base_from_sensor.copy()
            told[:3, :3] = turn @ told[:3, :3]
            yield replace(record, mount=replace(record.mount, base_from_sensor=told))
        else:
            yield record


def mirrored(records: Records) -> Iterator[SensorRecord]:
    """The laser's driver counts its angles clockwise."""
    for one in records:
        if isinstance(one, Scan):
            yield replace(one, angle_min=-one.angle_min, angle_increment=-one.angle_increment)
        else:
            yield one


def restamped(
    records: Records, kind: type, clock: Callable[[float], float]
) -> Iterator[SensorRecord]:
    """`clock` gives the stamp that the sensor sends for each right one."""
    for one in records:
        yield replace(one, stamp=clock(one.stamp)) if isinstance(one, kind) else one


def miscounted(
    records: Records, travel: float, turn: float, during: tuple[float, float] = (-np.inf, np.inf)
) -> Iterator[SensorRecord]:
    """Between two stamps, the wheels report these multiples of what they should."""
    last, pose = np.zeros(3), np.zeros(3)
    for record in records:
        if isinstance(record, Odometry):
            step, last = se2.between(last, record.odom_from_base), record.odom_from_base
            is_wrong = during[0] < record.stamp < during[1]
            pose = se2.compose(pose, step * (travel, travel, turn) if is_wrong else step)
            yield Odometry(record.stamp, pose)
        else:
            yield record
