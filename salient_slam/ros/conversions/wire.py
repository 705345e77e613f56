"""The records that pass from node to node, as PointCloud2 messages."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2

from salient_slam.core.arrays import Array, Pose, Rows, Transform
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree
from salient_slam.core.geometry.track import TRACK_ROW, Track
from salient_slam.core.observations.ceiling import CEILING_ROW
from salient_slam.core.observations.corners import CORNER_ROW, EXPECTED_ROW
from salient_slam.core.observations.laser import SURFACE_ROW, WALL_ROW, LaserTiming, SelfMask
from salient_slam.core.records import KEYPOINT_ROW, Motion, Mount, Observations, PlaceMatch
from salient_slam.io.sensors.messages import frame_of, stamp_of
from salient_slam.ros.conversions.clouds import cloud_from_rows, rows_from_cloud
from salient_slam.ros.conversions.outgoing import PLANAR_AXES, header

OBSERVATION_ROWS = {
    "region": KEYPOINT_ROW,
    "ceiling": CEILING_ROW,
    "wall": WALL_ROW,
    "scan": SURFACE_ROW,
    "corner": CORNER_ROW,
}
"""The kinds of observation. Each has a topic, and `ekf_slam` listens to all of them."""

DEPTH = 50
"""Of the queues between nodes: several seconds of any of these topics."""

MOTION_ROW = np.dtype(
    [("start", "f8"), ("step", "f8", (3,)), ("covariance", "f8", (3, 3)), ("source", "u1")]
)
MOTION_SOURCES = ("stereo", "laser")
TIMING_ROW = np.dtype([("offset", "f8"), ("reversed", "u1")])
SELF_MASK_ROW = np.dtype([("reach", "f8")])
MATCH_ROW = np.dtype([("earlier_stamp", "f8")])

HINT_VARIANCES = (0.25, 0.25, 0.07)
"""For x, y and heading of an `initialpose` that gives none: what RViz would have sent."""


def cloud_from_observations(
    observations: Observations, base_from_frame: Transform | None = None
) -> PointCloud2:
    """With `base_from_frame`, the pose of the sensor's TF frame, x, y and z are expressed in that
    frame.

    The observations' own mount may be rotated against it, as a rectified camera is.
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
    rows = np.array(
        [(motion.start, motion.step, motion.covariance, MOTION_SOURCES.index(motion.source))],
        MOTION_ROW,
    )
    return cloud_from_rows(header(motion.stamp, base), rows)


def motion_from_cloud(cloud: PointCloud2) -> Motion:
    rows = _numbers(cloud, MOTION_ROW)
    if len(rows) != 1:
        raise InputError(f"a motion is one row, not {len(rows)}")
    start, step, covariance, source = rows[0].tolist()
    if source >= len(MOTION_SOURCES):
        raise InputError(f"a motion's source is 0 for stereo or 1 for the laser, not {source}")
    return Motion(start, stamp_of(cloud), step, covariance, MOTION_SOURCES[source])


def cloud_from_timing(timing: LaserTiming, stamp: float) -> PointCloud2:
    return cloud_from_rows(
        header(stamp, ""), np.array([(timing.offset_s, timing.is_reversed)], TIMING_ROW)
    )


def timing_from_cloud(cloud: PointCloud2) -> LaserTiming:
    rows = _numbers(cloud, TIMING_ROW)
    if len(rows) != 1:
        raise InputError(f"a laser's timing is one row, not {len(rows)}")
    return LaserTiming(float(rows["offset"][0]), bool(rows["reversed"][0]))


def cloud_from_self_mask(mask: SelfMask, stamp: float) -> PointCloud2:
    return cloud_from_rows(header(stamp, ""), np.array(mask.reaches_m).view(SELF_MASK_ROW))


def self_mask_from_cloud(cloud: PointCloud2) -> SelfMask:
    return SelfMask(tuple(_numbers(cloud, SELF_MASK_ROW)["reach"].tolist()))


def cloud_from_match(match: PlaceMatch, frame: str) -> PointCloud2:
    rows = np.array([(match.earlier_stamp,)], MATCH_ROW)
    return cloud_from_rows(header(match.stamp, frame), rows)


def matches_from_cloud(cloud: PointCloud2) -> list[PlaceMatch]:
    earlier_stamps = _numbers(cloud, MATCH_ROW)["earlier_stamp"].tolist()
    return [PlaceMatch(stamp_of(cloud), earlier) for earlier in earlier_stamps]


def expected_from_cloud(cloud: PointCloud2) -> Rows:
    return _numbers(cloud, EXPECTED_ROW)


def planar_pose(pose: PoseMessage) -> Pose:
    """Raises InputError if it is not finite."""
    at, turn = pose.position, pose.orientation
    return se3.to_planar(se3.from_quaternion((at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w)))


def hint_from_message(message: PoseWithCovarianceStamped, map_frame: str) -> tuple[Pose, Array]:
    """The planar pose and covariance of an `initialpose`."""
    if frame_of(message) not in ("", map_frame):
        raise InputError(
            f"the pose is in '{frame_of(message)}', not '{map_frame}'. "
            f"In RViz, set the fixed frame to '{map_frame}'"
        )
    p, q = message.pose.pose.position, message.pose.pose.orientation
    position, rotation = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
    covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_(PLANAR_AXES, PLANAR_AXES)]
    if not (np.isfinite([*position, *rotation, *covariance.flat]).all() and any(rotation)):
        raise InputError("the pose is not finite, or its quaternion is zero")
    covariance = (covariance + covariance.T) / 2
    covariance += np.diag(np.where(covariance.diagonal() == 0, HINT_VARIANCES, 0))
    if np.linalg.eigvalsh(covariance).min() <= 0:
        raise InputError("the covariance is not positive definite. Leave it zero if it is unknown")
    return planar_pose(message.pose.pose), covariance


def cloud_from_track(track: Track, frame: str) -> PointCloud2:
    return cloud_from_rows(header(track.stamps[-1], frame), track.to_rows())


def track_from_cloud(cloud: PointCloud2) -> Track:
    rows = _numbers(cloud, TRACK_ROW)
    if (np.diff(rows["stamp"]) <= 0).any():
        raise InputError("the stamps of a trajectory must increase")
    return Track.from_rows(rows)


def _numbers(cloud: PointCloud2, dtype: "np.dtype[Any]") -> Rows:
    """The cloud's rows, refused unless finite: one NaN would spread through the filter and stay
    there.
    """
    rows = rows_from_cloud(cloud, dtype)
    for name in dtype.names or ():
        if not np.isfinite(rows[name]).all():
            raise InputError(f"the field '{name}' holds NaN or infinity")
    return rows
