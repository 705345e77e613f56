"""Standard messages from records. Numbers become plain floats, which is all that rclpy takes."""

import array
import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import MapMetaData, OccupancyGrid, Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from salient_slam.core.arrays import Pose, Rows, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Grid, PoseEstimate
from salient_slam.io.sensors.message_builder import nanoseconds
from salient_slam.ros.runtime.compat import quaternion

PATH_SPACING_M = 0.1
MAX_PATH_POSES = 1000
"""A longer drive is thinned further, so that the cost of a path stays flat."""
ELLIPSE_SIGMAS = math.sqrt(5.991)
"""An ellipse of this radius holds 95 % of a planar Gaussian."""
PLANAR_AXES = (0, 1, 5)


def make_message(type_name: str, /, **fields: Any) -> Any:
    """The message factory that `MessageBuilder` takes."""
    package, _, name = type_name.split("/")
    message = getattr(importlib.import_module(f"{package}.msg"), name)()
    for field, value in fields.items():
        # rclpy keeps sequences of any length in an array.array, and takes no NumPy array for one.
        if isinstance(value, np.ndarray) and isinstance(getattr(message, field), array.array):
            value = array.array(value.dtype.char, value.tobytes())
        setattr(message, field, value)
    return message


def time(stamp: float) -> Time:
    sec, nanosec = _split(stamp)
    return Time(sec=sec, nanosec=nanosec)


def _split(stamp: float) -> tuple[int, int]:
    """Seconds and nanoseconds.

    A loaded map's negative stamps, which ROS cannot express, become zero.
    """
    return divmod(nanoseconds(max(float(stamp), 0.0)), 10**9)


def header(stamp: float, frame: str) -> Header:
    return Header(stamp=time(stamp), frame_id=frame)


def pose(planar: Pose, height: float = 0.0) -> geometry.Pose:
    x, y, heading = map(float, planar)
    return geometry.Pose(
        position=geometry.Point(x=x, y=y, z=float(height)),
        orientation=geometry.Quaternion(z=math.sin(heading / 2), w=math.cos(heading / 2)),
    )


def transform(
    stamp: float, parent: str, child: str, parent_from_child: Transform
) -> geometry.TransformStamped:
    x, y, z = parent_from_child[:3, 3].tolist()
    rotation = dict(zip("xyzw", quaternion(parent_from_child).tolist(), strict=True))
    return geometry.TransformStamped(
        header=header(stamp, parent),
        child_frame_id=child,
        transform=geometry.Transform(
            translation=geometry.Vector3(x=x, y=y, z=z), rotation=geometry.Quaternion(**rotation)
        ),
    )


def map_from_odom(estimate: PoseEstimate) -> Transform:
    """The correction of REP 105: what is left of the pose once odometry is taken out."""
    base_from_odom = se2.inverse(estimate.odom_from_base)
    return se3.from_planar(se2.compose(estimate.map_from_base, base_from_odom))


def pose_with_covariance(estimate: PoseEstimate, frame: str) -> geometry.PoseWithCovarianceStamped:
    covariance = np.zeros((6, 6))
    covariance[np.ix_(PLANAR_AXES, PLANAR_AXES)] = estimate.covariance
    return geometry.PoseWithCovarianceStamped(
        header=header(estimate.stamp, frame),
        pose=geometry.PoseWithCovariance(
            pose=pose(estimate.map_from_base), covariance=covariance.ravel()
        ),
    )


def path(track: Track, frame: str, spare: Sequence[geometry.PoseStamped] = ()) -> Path:
    """The track thinned by distance; its first and last pose are kept.

    `spare` are the poses of a path that has been sent. Refilling is much quicker than making.
    """
    steps_m = np.linalg.norm(np.diff(track.poses[:, :2], axis=0), axis=1)
    driven_m = np.concatenate([[0], np.cumsum(steps_m)])
    spacing_m = max(PATH_SPACING_M, driven_m[-1] / (MAX_PATH_POSES - 2))
    _, firsts = np.unique(driven_m // spacing_m, return_index=True)
    rows = track.to_rows()[np.union1d(firsts, [len(track) - 1])].tolist()
    poses = [*spare[: len(rows)], *(geometry.PoseStamped() for _ in rows[len(spare) :])]
    for one, (stamp, x, y, heading) in zip(poses, rows, strict=True):
        moment, place, turn = one.header.stamp, one.pose.position, one.pose.orientation
        one.header.frame_id, (moment.sec, moment.nanosec) = frame, _split(stamp)
        place.x, place.y, turn.z, turn.w = x, y, math.sin(heading / 2), math.cos(heading / 2)
    return Path(header=header(track.stamps[-1], frame), poses=poses)


def uncertainty_markers(landmarks: Rows, stamped: Header) -> MarkerArray:
    """A flat 95 % ellipse around each landmark, in place of all earlier ones."""
    entries = [landmarks[name] for name in ("var_x", "cov_xy", "cov_xy", "var_y")]
    variances, axes = np.linalg.eigh(np.column_stack(entries).reshape(-1, 2, 2))
    # RViz refuses a marker of no size.
    diameters = np.maximum(2 * ELLIPSE_SIGMAS * np.sqrt(np.abs(variances)), 1e-3).tolist()
    headings = np.arctan2(axes[:, 1, 1], axes[:, 0, 1])
    ellipses = [
        Marker(
            header=stamped,
            ns="landmarks",
            id=int(row["id"]),
            type=Marker.CYLINDER,
            pose=pose(np.array([row["x"], row["y"], heading]), row["z"]),
            scale=geometry.Vector3(x=major, y=minor, z=0.01),
            color=ColorRGBA(r=1.0, g=0.55, b=0.1, a=0.5),
        )
        for row, heading, (minor, major) in zip(landmarks, headings, diameters, strict=True)
    ]
    wipe = Marker(header=stamped, action=Marker.DELETEALL)
    return MarkerArray(markers=[wipe, *ellipses, *_line_markers(landmarks, stamped)])


def _line_markers(landmarks: Rows, stamped: Header) -> list[Marker]:
    ends = [
        geometry.Point(x=x + side * dx, y=y + side * dy, z=z)
        for x, y, z, dx, dy in landmarks[["x", "y", "z", "extent_x", "extent_y"]].tolist()
        for side in (-1, 1)
        if dx or dy
    ]
    lines = Marker(header=stamped, ns="lines", type=Marker.LINE_LIST, points=ends)
    lines.scale.x, lines.color = 0.02, ColorRGBA(r=0.1, g=0.7, b=0.9, a=1.0)
    return [lines] if ends else []


def occupancy_grid(grid: Grid, stamped: Header) -> OccupancyGrid:
    height, width = grid.cells.shape
    info = MapMetaData(
        map_load_time=stamped.stamp,
        resolution=float(grid.resolution_m),
        width=width,
        height=height,
        origin=pose(np.array([*grid.origin, 0])),
    )
    return OccupancyGrid(header=stamped, info=info, data=array.array("b", grid.cells.tobytes()))
