"""The records that pass from node to node, as PointCloud2 messages."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseWithCovarianceStamped
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2

from salient_slam.core.arrays import Array, Pose, Rows, Transform
from salient_slam.core.calibration import PARAMETERS, SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree
from salient_slam.core.geometry.track import TRACK_ROW, Track
from salient_slam.core.observations.ceiling import CEILING_ROW
from salient_slam.core.observations.corners import CORNER_ROW, EXPECTED_ROW
from salient_slam.core.observations.laser import SURFACE_ROW, WALL_ROW, LaserTiming, SelfMask
from salient_slam.core.observations.regions import EXPECTED_REGION_ROW
from salient_slam.core.records import (
    KEYPOINT_ROW,
    CameraEvidence,
    Motion,
    Mount,
    Observations,
    PlaceMatch,
)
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

NAME_BYTES = 256
_RECTIFICATION = ("rectification", "f8", (3,))  # CameraInfo's R, as a rotation vector
_MOUNT = [
    ("frame", "u1", (NAME_BYTES,)),  # UTF-8, padded with zeros
    ("base_from_sensor", "f8", (4, 4)),  # as described; all zero for no mount
    _RECTIFICATION,
    ("is_assumed", "u1"),
]
_ASSUMED = ("assumed_mount", "f8", (6,))  # the frame's position and rotation vector in the base
_CAMERA_EVIDENCE = [
    ("assumed", "f8", (4,)),
    ("jacobian", "f8", (3, 4)),
    ("root_information", "f8", (4, 4)),
    ("residual", "f8", (4,)),
]
_MOTION_DETAILS = [*_MOUNT, ("inconclusive", "u1"), ("has_camera", "u1"), *_CAMERA_EVIDENCE]
MOTION_ROW = np.dtype(
    [
        ("start", "f8"),
        ("step", "f8", (3,)),
        ("covariance", "f8", (3, 3)),
        ("source", "u1"),
        *_MOTION_DETAILS,
    ]
)
MOTION_SOURCES = ("stereo", "laser", "depth")
OPTIONAL_FIELDS = {"disparity", *(np.dtype(_MOTION_DETAILS).names or ())}
"""Observations and motion may come without these, as from an earlier release. They are then 0."""
CALIBRATION_ROW = np.dtype(
    [
        ("sensor", "u1", (NAME_BYTES,)),
        *_MOUNT,
        *((name, "f8", (len(PARAMETERS),)) for name in ("errors", "sigmas", "prior_sigmas")),
    ]
)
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

    The observations' own mount may be rotated against it, as a rectified camera is. Each row then
    also holds that rotation. Likewise each holds a mount that is assumed, which TF cannot give.
    """
    rows, mount = observations.rows.copy(), observations.mount
    if base_from_frame is not None:
        frame_from_sensor = se3.inverse(base_from_frame) @ mount.base_from_sensor
        points = np.column_stack([rows["x"], rows["y"], rows["z"]])
        rows["x"], rows["y"], rows["z"] = se3.apply(frame_from_sensor, points).T
        if not np.allclose(frame_from_sensor, np.eye(4), rtol=0, atol=1e-9):
            rows = _with_field(rows, _RECTIFICATION, _rotation_vector(frame_from_sensor[:3, :3].T))
    if mount.is_assumed:
        pose = mount.base_from_sensor if base_from_frame is None else base_from_frame
        rows = _with_field(rows, _ASSUMED, np.append(pose[:3, 3], _rotation_vector(pose[:3, :3])))
    return cloud_from_rows(header(observations.stamp, mount.frame), rows)


def observations_from_cloud(
    cloud: PointCloud2, kind: str, tree: FrameTree, base: str
) -> Observations:
    """The receiver finds the mount in its own TF tree, unless the sender assumed it."""
    stamp, frame = stamp_of(cloud), frame_of(cloud)
    is_assumed = any(field.name == _ASSUMED[0] for field in cloud.fields)
    base_from_frame = _assumed_pose(cloud) if is_assumed else tree.lookup(base, frame, stamp)
    rows = _numbers(cloud, OBSERVATION_ROWS[kind], OPTIONAL_FIELDS)
    if not len(rows) or all(field.name != _RECTIFICATION[0] for field in cloud.fields):
        return Observations(kind, stamp, Mount(frame, base_from_frame, None, is_assumed), rows)
    # Back into the rectified view, in which the camera's motion and its lens errors are given.
    rectification = _rectification(_numbers(cloud, np.dtype([_RECTIFICATION]))[0])
    rows["x"], rows["y"], rows["z"] = rectification @ [rows["x"], rows["y"], rows["z"]]
    base_from_sensor = base_from_frame.copy()
    base_from_sensor[:3, :3] = base_from_frame[:3, :3] @ rectification.T
    mount = Mount(frame, base_from_sensor, rectification, is_assumed)
    return Observations(kind, stamp, mount, rows)


def cloud_from_motion(motion: Motion, base: str) -> PointCloud2:
    row = (rows := np.zeros(1, MOTION_ROW))[0]
    row["start"], row["step"], row["covariance"] = motion.start, motion.step, motion.covariance
    row["source"], row["inconclusive"] = (
        MOTION_SOURCES.index(motion.source),
        not motion.is_conclusive,
    )
    if motion.mount:
        _put_mount(row, motion.mount)
    if motion.camera:
        row["has_camera"] = True
        for name, *_ in _CAMERA_EVIDENCE:
            row[name] = getattr(motion.camera, name)
    return cloud_from_rows(header(motion.stamp, base), rows)


def motion_from_cloud(cloud: PointCloud2) -> Motion:
    rows = _numbers(cloud, MOTION_ROW, OPTIONAL_FIELDS)
    if len(rows) != 1:
        raise InputError(f"a motion is one row, not {len(rows)}")
    row = rows[0]
    if row["source"] >= len(MOTION_SOURCES):
        raise InputError(
            f"a motion's source is 0 (stereo), 1 (laser) or 2 (depth), not {row['source']}"
        )
    evidence = {name: row[name] for name, *_ in _CAMERA_EVIDENCE}
    return Motion(
        float(row["start"]),
        stamp_of(cloud),
        row["step"],
        row["covariance"],
        MOTION_SOURCES[row["source"]],
        mount=_mount(row) if row["base_from_sensor"].any() else None,
        is_conclusive=not row["inconclusive"],
        camera=CameraEvidence(**evidence) if row["has_camera"] else None,
    )


def cloud_from_calibration(
    sensors: Sequence[SensorCalibration], stamp: float, base: str
) -> PointCloud2:
    rows = np.zeros(len(sensors), CALIBRATION_ROW)
    for row, one in zip(rows, sensors, strict=True):
        row["sensor"] = _padded(one.sensor)
        row["errors"], row["sigmas"], row["prior_sigmas"] = one.errors, one.sigmas, one.prior_sigmas
        _put_mount(row, one.described)
    return cloud_from_rows(header(stamp, base), rows)


def calibration_from_cloud(cloud: PointCloud2) -> list[SensorCalibration]:
    return [
        SensorCalibration(
            _text(row["sensor"]), _mount(row), row["errors"], row["sigmas"], row["prior_sigmas"]
        )
        for row in _numbers(cloud, CALIBRATION_ROW, ["is_assumed"])
    ]


def cloud_from_timing(timing: LaserTiming, stamp: float) -> PointCloud2:
    return cloud_from_rows(
        header(stamp, timing.frame), np.array([(timing.offset_s, timing.is_reversed)], TIMING_ROW)
    )


def timing_from_cloud(cloud: PointCloud2) -> LaserTiming:
    rows = _numbers(cloud, TIMING_ROW)
    if len(rows) != 1:
        raise InputError(f"a laser's timing is one row, not {len(rows)}")
    return LaserTiming(float(rows["offset"][0]), bool(rows["reversed"][0]), frame_of(cloud))


def cloud_from_self_mask(mask: SelfMask, stamp: float) -> PointCloud2:
    return cloud_from_rows(header(stamp, mask.frame), np.array(mask.reaches_m).view(SELF_MASK_ROW))


def self_mask_from_cloud(cloud: PointCloud2) -> SelfMask:
    return SelfMask(tuple(_numbers(cloud, SELF_MASK_ROW)["reach"].tolist()), frame_of(cloud))


def cloud_from_match(match: PlaceMatch, frame: str) -> PointCloud2:
    rows = np.array([(match.earlier_stamp,)], MATCH_ROW)
    return cloud_from_rows(header(match.stamp, frame), rows)


def matches_from_cloud(cloud: PointCloud2) -> list[PlaceMatch]:
    earlier_stamps = _numbers(cloud, MATCH_ROW)["earlier_stamp"].tolist()
    return [PlaceMatch(stamp_of(cloud), earlier) for earlier in earlier_stamps]


def expected_from_cloud(cloud: PointCloud2) -> Rows:
    return _numbers(cloud, EXPECTED_ROW)


def expected_regions_from_cloud(cloud: PointCloud2) -> tuple[float, Rows]:
    return stamp_of(cloud), _numbers(cloud, EXPECTED_REGION_ROW)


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


def _with_field(rows: Rows, field: tuple[str, str, tuple[int]], value: Array) -> Rows:
    names = list(rows.dtype.names or ())
    wider = np.zeros(len(rows), [*((name, rows.dtype[name]) for name in names), field])
    wider[names], wider[field[0]] = rows, value
    return wider


def _assumed_pose(cloud: PointCloud2) -> Transform:
    """The identity for a cloud without rows."""
    pose = np.eye(4)
    for values in _numbers(cloud, np.dtype([_ASSUMED]))[_ASSUMED[0]][:1]:
        pose[:3, 3], pose[:3, :3] = values[:3], Rotation.from_rotvec(values[3:]).as_matrix()
    return pose


def _rotation_vector(rotation: Array) -> Array:
    return np.asarray(Rotation.from_matrix(np.array(rotation)).as_rotvec())


def _rectification(row: Any) -> Array:
    return np.asarray(Rotation.from_rotvec(np.array(row["rectification"])).as_matrix())


def _put_mount(row: Any, mount: Mount) -> None:
    row["frame"], row["base_from_sensor"] = _padded(mount.frame), mount.base_from_sensor
    row["is_assumed"] = mount.is_assumed
    if mount.rectification is not None:
        row["rectification"] = _rotation_vector(mount.rectification)


def _mount(row: Any) -> Mount:
    rotation = row["base_from_sensor"][:3, :3]
    if abs(rotation @ rotation.T - np.eye(3)).max() > 0.01:
        raise InputError("the field 'base_from_sensor' is no rigid transform")
    rectification = _rectification(row) if row["rectification"].any() else None
    return Mount(
        _text(row["frame"]), row["base_from_sensor"], rectification, bool(row["is_assumed"])
    )


def _padded(text: str) -> Array:
    if len(encoded := text.encode()) > NAME_BYTES:
        raise InputError(f"the frame_id '{text}' is longer than {NAME_BYTES} bytes. Shorten it")
    return np.frombuffer(encoded.ljust(NAME_BYTES, b"\0"), np.uint8)


def _text(padded: Array) -> str:
    return padded.tobytes().rstrip(b"\0").decode(errors="replace")


def _numbers(cloud: PointCloud2, dtype: "np.dtype[Any]", optional: Collection[str] = ()) -> Rows:
    """The cloud's rows, refused unless finite: one NaN would spread through the filter and stay
    there.
    """
    rows = rows_from_cloud(cloud, dtype, optional)
    for name in dtype.names or ():
        if not np.isfinite(rows[name]).all():
            raise InputError(f"the field '{name}' holds NaN or infinity")
    return rows
