"""What sensors deliver and what stages hand to each other. Stamps are seconds of sensor time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from salient_slam.core.arrays import Array, Image, Pose, Rows, Transform
from salient_slam.core.geometry.camera import Camera, StereoRig


@dataclass(frozen=True, eq=False)
class Mount:
    """Where a sensor sits on the robot. For a camera this is its optical frame."""

    frame: str
    base_from_sensor: Transform
    rectification: Array | None = None
    """CameraInfo's R, if the sensor is a rectified view and so turned against its TF frame."""
    is_assumed: bool = False
    """True if neither TF nor the settings place the sensor. The pose is then a usual one."""


class LazyImage:
    """An image that is decoded, or rendered, only if a stage looks at it."""

    def __init__(self, load: Callable[[], Image]) -> None:
        self._load = load

    @cached_property
    def pixels(self) -> Image:
        """Raises InputError if the image is damaged."""
        return self._load()

    def unloaded(self) -> "LazyImage":
        """A copy to keep, which does not hold on to these pixels."""
        return LazyImage(self._load)


@dataclass(frozen=True, eq=False)
class Odometry:
    """Where the wheels say the robot is."""

    stamp: float
    odom_from_base: Pose


@dataclass(frozen=True, eq=False)
class Imu:
    """One reading of a gyro and an accelerometer, along their own axes (REP 145)."""

    stamp: float
    mount: Mount
    angular_velocity: Array
    """rad/s."""
    linear_acceleration: Array
    """m/s^2, with gravity; zero if there is no accelerometer."""
    is_mounted: bool = True
    """False if TF does not say where it sits. The mount is then the identity."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One laser sweep, with ranges as the driver sent them (REP 117)."""

    stamp: float
    """Of the first beam."""
    mount: Mount
    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0


@dataclass(frozen=True, eq=False)
class StereoFrame:
    """A rectified pair, or an image and its depth. The mount is the left camera's."""

    stamp: float
    mount: Mount
    rig: StereoRig
    left: LazyImage
    right: LazyImage | None
    """None from a depth camera."""
    depth: LazyImage | None = None
    """float32 metres along the optical axis in the pixels of `left`; NaN where there are none."""

    @property
    def sensor(self) -> str:
        return "stereo" if self.depth is None else "depth"


@dataclass(frozen=True, eq=False)
class CeilingFrame:
    """A raw image of the upward camera."""

    stamp: float
    mount: Mount
    camera: Camera
    image: LazyImage


@dataclass(frozen=True, eq=False)
class ForwardFrame:
    """An image of a single camera that looks ahead. `camera` describes it as it is."""

    stamp: float
    mount: Mount
    camera: Camera
    image: LazyImage


SensorRecord: TypeAlias = Odometry | Imu | Scan | StereoFrame | CeilingFrame | ForwardFrame


@dataclass(frozen=True)
class Region:
    """A part of an image that a stage picked out, in that image's pixels."""

    box: tuple[int, int, int, int]
    """x0, y0, x1, y1; the upper bounds are exclusive."""
    centre: tuple[float, float]
    score: float
    name: str = ""


@dataclass(frozen=True, eq=False)
class Detection:
    """A taught object in an image, in that image's pixels."""

    name: str
    box: tuple[int, int, int, int]
    """x0, y0, x1, y1, cut to the image; the upper bounds are exclusive."""
    centre: tuple[float, float]
    """Of the whole object, hidden parts included, but never outside the box."""
    score: float
    """From 0 to 1."""
    verified: bool
    """False for an object with too little texture for SIFT, offered by its colour or shape."""
    keypoints: Array
    """(n, 2) pixels of the SIFT inliers; may be empty."""


@dataclass(frozen=True, eq=False)
class Observations:
    """What a perception stage found in one frame, in the sensor's own coordinates."""

    kind: str
    """The kind of landmark that the rows describe; it fixes their fields."""
    stamp: float
    mount: Mount
    rows: Rows


KEYPOINT_ROW = np.dtype(
    [
        ("x", "f4"),
        ("y", "f4"),
        ("z", "f4"),
        ("bearing_sigma", "f4"),  # rad
        ("range_sigma", "f4"),  # m
        ("region", "u2"),  # index within this frame
        ("descriptor", "u1", (128,)),
        ("disparity", "f4"),  # px, as measured; 0 from a depth camera
    ]
)
"""Rows of kind "region": SIFT keypoints inside salient regions, placed by stereo."""


@dataclass(frozen=True, eq=False)
class CameraEvidence:
    """How a camera's motion depends on its roll, pitch, focal length and disparity offset.

    All arrays follow `calibration.NON_PLANAR`.
    """

    assumed: Array
    """(4,) the errors that the step was computed with."""
    jacobian: Array
    """(3, 4) of the step."""
    root_information: Array
    """(4, 4). What the images say by themselves is `root_information @ (errors - assumed)`..."""
    residual: Array
    """...which equals these (4,) numbers, each with unit variance."""


@dataclass(frozen=True, eq=False)
class Motion:
    """How the robot moved between two stamps, as a sensor other than the wheels saw it."""

    start: float
    stamp: float
    """Both as the sensor stamped them."""
    step: Pose
    """The base at `stamp`, seen from the base at `start`, by the described mount."""
    covariance: Array
    source: str = "stereo"
    """One of stereo, depth and laser."""
    mount: Mount | None = None
    """As described. Without it the sensor is not calibrated."""
    is_conclusive: bool = True
    """False if one body of a person's size could explain it: that body may be what moved."""
    camera: CameraEvidence | None = None


@dataclass(frozen=True)
class PlaceMatch:
    """The view at `stamp` looks like an earlier one. A hint only: geometry must confirm it."""

    stamp: float
    earlier_stamp: float


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The live answer of the filter."""

    stamp: float
    map_from_base: Pose
    covariance: Array
    """3x3, along the map's axes."""
    odom_from_base: Pose
    """By the wheels or, on a robot without them, by visual odometry."""


LANDMARK_ROW = np.dtype(
    [
        ("x", "f4"),
        ("y", "f4"),
        ("z", "f4"),
        ("var_x", "f4"),
        ("cov_xy", "f4"),
        ("var_y", "f4"),
        ("id", "u4"),
        ("kind", "u1"),  # index into LANDMARK_KINDS
        ("sightings", "u4"),
        ("extent_x", "f4"),  # from the middle of a line to one end; zero for a point
        ("extent_y", "f4"),
    ]
)
"""Confirmed landmarks in the map frame."""

LANDMARK_KINDS = ("region", "beacon", "fixture", "ceiling_line", "corner", "wall")


@dataclass(frozen=True, eq=False)
class Grid:
    """An occupancy grid, with the cell values of nav_msgs/OccupancyGrid."""

    cells: Array
    """int8 [row, column], rows along +y: -1 unknown, 0 free, 100 occupied."""
    origin: tuple[float, float]
    """The outer corner of cell [0, 0] in the map frame."""
    resolution_m: float
