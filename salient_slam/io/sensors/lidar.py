"""A 3D lidar's sensor_msgs/PointCloud2 as the scan that a level 2D laser there would give."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.records import Mount, Scan
from salient_slam.io.sensors.messages import stamp_of

BEAMS = 1440
MIN_RANGE_M, MAX_RANGE_M = 0.1, 100.0
# The slice reaches this far above and below the lidar. Further off it widens upwards, so that it
# holds a ring of a lidar whose rings are 2 degrees apart.
SLICE_M, SLICE_SLOPE = 0.15, math.tan(math.radians(2.1))
FLOOR_CLEARANCE_M, LEAST_DEPTH_M = 0.1, 0.03
LONGEST_SWEEP_S = 0.5
# A sweep's first bearing is rounded to this, so that each beam keeps its bearing from scan to scan.
START_STEP_RAD = math.radians(5)
# In a spinning lidar's cloud, time follows bearing to within this share of a turn.
SPIN_TOLERANCE = 0.05

_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))
_TIME_FIELDS = ("time", "t", "timestamp", "time_stamp", "offset_time")


def cloud_fault(cloud: Any) -> str | None:
    """Why it holds no points that can be read."""
    try:
        for name in "xyz":
            _field(cloud, name)
    except InputError as error:
        return str(error)
    return None


def scan_from_cloud(cloud: Any, mount: Mount) -> Scan:
    """Each beam is the point nearest to the lidar's height."""
    level = _levelled(mount)
    level_from_lidar = level.base_from_sensor[:3, :3].T @ mount.base_from_sensor[:3, :3]
    with np.errstate(invalid="ignore", over="ignore"):
        x, y, z = level_from_lidar @ np.array([_field(cloud, name).ravel() for name in "xyz"])
        ranges = np.hypot(x, y)
        depth_m = np.clip(mount.base_from_sensor[2, 3] - FLOOR_CLEARANCE_M, LEAST_DEPTH_M, SLICE_M)
        in_slice = (z > -depth_m) & (z < np.maximum(SLICE_M, SLICE_SLOPE * ranges))
        kept = np.flatnonzero(in_slice & (ranges > MIN_RANGE_M) & (ranges < MAX_RANGE_M))
    bearings, stamp = np.arctan2(y[kept], x[kept]), stamp_of(cloud)
    start_s, sweep_s, first_rad, direction = _sweep(bearings, _times_s(cloud, kept, stamp))
    step_rad = direction * 2 * math.pi / BEAMS
    beams = np.rint((bearings - first_rad) / step_rad).astype(int) % BEAMS
    order = np.argsort(abs(z[kept]), kind="stable")
    filled, best = np.unique(beams[order], return_index=True)
    scan = np.full(BEAMS, np.nan, np.float32)
    scan[filled] = ranges[kept][order[best]]
    limits = MIN_RANGE_M, MAX_RANGE_M
    return Scan(stamp + start_s, level, scan, first_rad, step_rad, *limits, sweep_s / BEAMS)


def _levelled(mount: Mount) -> Mount:
    """A tilted lidar's scan is turned against its TF frame, as a rectified image is."""
    pose = mount.base_from_sensor
    level = se3.from_planar(se3.to_planar(pose), pose[2, 3])
    if np.allclose(level, pose):
        return mount
    return replace(mount, base_from_sensor=level, rectification=level[:3, :3].T @ pose[:3, :3])


def _field(cloud: Any, name: str) -> Array:
    field = next((one for one in cloud.fields if one.name == name), None)
    if field is None or field.datatype not in _DATATYPES:
        raise InputError(f"its clouds have no field '{name}'. Publish x, y and z in metres")
    dtype = np.dtype((">" if cloud.is_bigendian else "<") + _DATATYPES[field.datatype])
    if not cloud.height * cloud.width:
        return np.empty(0)
    # Some drivers leave row_step at zero.
    strides = max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step
    try:
        if cloud.point_step < dtype.itemsize:
            raise ValueError("its points overlap")
        data = np.frombuffer(cloud.data, np.uint8)
        values = np.ndarray((cloud.height, cloud.width), dtype, data, field.offset, strides)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"a cloud is damaged: {len(cloud.data)} bytes do not hold "
            f"{cloud.width}x{cloud.height} points. Check the lidar's driver"
        ) from None
    return values


def _times_s(cloud: Any, kept: Array, stamp: float) -> Array | None:
    """After the stamp. Drivers count seconds or nanoseconds, from the stamp or from the epoch."""
    name = next((one.name for one in cloud.fields if one.name in _TIME_FIELDS), None)
    if name is None or len(kept) < 2:
        return None
    times = _field(cloud, name).ravel()[kept].astype(float)
    for unit_s in (1.0, 1e-9):
        for origin in (0.0, stamp):
            if abs(seconds := times * unit_s - origin).max() < LONGEST_SWEEP_S:
                return seconds
    return None


def _sweep(bearings: Array, times_s: Array | None) -> tuple[float, float, float, int]:
    """When a whole turn starts, how long it takes, its first bearing, and its direction."""
    if times_s is None:
        return 0.0, 0.0, -math.pi, 1
    order = np.argsort(times_s)
    times_s, turned = times_s[order], np.unwrap(bearings[order])
    if np.ptp(times_s) and math.pi / 2 < abs(turned[-1] - turned[0]) < 2.2 * math.pi:
        rate, at_stamp = np.polyfit(times_s, turned, 1)
        period_s = 2 * math.pi / abs(rate)
        misfit = np.std(turned - rate * times_s) / (2 * math.pi)
        if misfit < SPIN_TOLERANCE and period_s < LONGEST_SWEEP_S:
            first_rad = round(turned[0] / START_STEP_RAD) * START_STEP_RAD
            return float((first_rad - at_stamp) / rate), period_s, first_rad, int(np.sign(rate))
    return float(times_s.mean()), 0.0, -math.pi, 1
