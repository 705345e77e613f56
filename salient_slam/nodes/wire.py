"""The records that pass from node to node, as clouds."""

from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from salient_slam.core import se3
from salient_slam.core.arrays import Rows, Transform
from salient_slam.core.ceiling import CEILING_ROW
from salient_slam.core.errors import InputError
from salient_slam.core.frames import FrameTree
from salient_slam.core.records import KEYPOINT_ROW, Motion, Mount, Observations
from salient_slam.core.track import TRACK_ROW, Track
from salient_slam.io.messages import frame_of, stamp_of
from salient_slam.nodes.clouds import cloud_from_rows, rows_from_cloud
from salient_slam.nodes.outgoing import header

OBSERVATION_ROWS = {"region": KEYPOINT_ROW, "ceiling": CEILING_ROW}
"""The kinds of observation. Each has a topic, and `ekf_slam` listens to all of them."""

DEPTH = 50
"""Of the queues between nodes: several seconds of any of these topics."""

MOTION_ROW = np.dtype([("start", "f8"), ("step", "f8", (3,)), ("covariance", "f8", (3, 3))])


def cloud_from_observations(
    observations: Observations, base_from_frame: Transform | None = None
) -> PointCloud2:
    """With `base_from_frame`, the place of the sensor's TF frame, x, y and z go out in it.

    The mount of the observations may be turned against that frame, as a rectified view is.
    """
    rows, mount = observations.rows.copy(), observations.mount
    if base_from_frame is not None:
        frame_from_sensor = se3.inverse(base_from_frame) @ mount.base_from_sensor
        points = np.column_stack([rows["x"], rows["y"], rows["z"]])
        rows["x"], rows["y"], rows["z"] = se3.apply(frame_from_sensor, points).T
    return cloud_from_rows(header(observations.stamp, mount.frame), rows)


def observations_from_cloud(
    cloud: PointCloud2, kind: str, tree: FrameTree, base: str
) -> Observations:
    """The receiver finds the mount in its own TF tree."""
    stamp, frame = stamp_of(cloud), frame_of(cloud)
    mount = Mount(frame, tree.lookup(base, frame, stamp))
    return Observations(kind, stamp, mount, _numbers(cloud, OBSERVATION_ROWS[kind]))


def cloud_from_motion(motion: Motion, base: str) -> PointCloud2:
    rows = np.array([(motion.start, motion.step, motion.covariance)], MOTION_ROW)
    return cloud_from_rows(header(motion.stamp, base), rows)


def motion_from_cloud(cloud: PointCloud2) -> Motion:
    rows = _numbers(cloud, MOTION_ROW)
    if len(rows) != 1:
        raise InputError(f"a motion is one row, not {len(rows)}")
    return Motion(float(rows["start"][0]), stamp_of(cloud), rows["step"][0], rows["covariance"][0])


def cloud_from_track(track: Track, frame: str) -> PointCloud2:
    return cloud_from_rows(header(track.stamps[-1], frame), track.to_rows())


def track_from_cloud(cloud: PointCloud2) -> Track:
    rows = _numbers(cloud, TRACK_ROW)
    if (np.diff(rows["stamp"]) <= 0).any():
        raise InputError("the stamps of a trajectory must increase")
    return Track.from_rows(rows)


def _numbers(cloud: PointCloud2, dtype: "np.dtype[Any]") -> Rows:
    """One NaN would spread through a filter and stay there."""
    rows = rows_from_cloud(cloud, dtype)
    for name in dtype.names or ():
        if not np.isfinite(rows[name]).all():
            raise InputError(f"the field '{name}' holds NaN or infinity")
    return rows
