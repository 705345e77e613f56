"""Turns the messages of a robot's sensors into records, for bags and for nodes alike."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from salient_slam.core import se3
from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.camera import Camera, StereoRig
from salient_slam.core.errors import InputError
from salient_slam.core.frames import FrameTree, Link, frame_name
from salient_slam.core.pairing import Pairer
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    LazyImage,
    Mount,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.io import camera_checks, images, messages
from salient_slam.io.depth_images import decode_depth
from salient_slam.io.depth_registration import DepthRegistration
from salient_slam.io.rectification import Rectifier
from salient_slam.settings import FrameSettings

HOLD_LIMITS = {
    "odometry": 200,
    "laser": 50,
    "stereo": 10,
    "depth": 10,
    "ceiling": 10,
    "forward": 10,
}
"""Messages kept per sensor while TF or CameraInfo is missing: a second or two of each."""
PAIR_TOLERANCE_S = 0.01
"""At more skew than this, an ordinary turn of the robot shifts disparities by whole pixels."""
DEPTH_TOLERANCE_S = 0.017
"""Half a frame at 30 Hz: the two sensors of many depth cameras are not triggered together."""
PAIR_CAPACITY = 10
"""How many frames one camera of the pair may run ahead of the other."""
FOOTPRINT = "base_footprint"
OWN_STAMPS_KEPT = 200


class Role(Enum):
    """What a topic is to us."""

    TF = "tf"
    TF_STATIC = "tf_static"
    ODOMETRY = "odometry"
    SCAN = "scan"
    LEFT_IMAGE = "left_image"
    LEFT_INFO = "left_info"
    RIGHT_IMAGE = "right_image"
    RIGHT_INFO = "right_info"
    CEILING_IMAGE = "ceiling_image"
    CEILING_INFO = "ceiling_info"
    FORWARD_IMAGE = "forward_image"
    FORWARD_INFO = "forward_info"
    DEPTH_IMAGE = "depth_image"
    DEPTH_INFO = "depth_info"
    COLOUR_IMAGE = "colour_image"
    COLOUR_INFO = "colour_info"

    @property
    def info(self) -> "Role | None":
        """For images, the role of their CameraInfo."""
        return Role(self.value.replace("_image", "_info")) if "_image" in self.value else None


_PAIRS = {
    "stereo": (Role.LEFT_IMAGE, Role.RIGHT_IMAGE, PAIR_TOLERANCE_S),
    "depth": (Role.COLOUR_IMAGE, Role.DEPTH_IMAGE, DEPTH_TOLERANCE_S),
}


@dataclass(frozen=True)
class DepthSetup:
    """What only the topics of a depth camera tell. Its "colour" images may be grey."""

    raw_depth: bool = False
    raw_colour: bool = False
    has_colour: bool = True
    """Without, its frames have a blank image: they give obstacles, but no landmarks."""


class SensorAssembler:
    """Messages in, by role; records out, with their mounts and calibration and lazy images.

    Set `raw_stereo` if the pair is not rectified yet (see `rectification.is_raw_topic`),
    `rectified_forward` if the forward camera's images are, `depth_setup` for a depth camera, and
    `odometry_from_tf` to take odometry from the TF link below the odom frame.

    A faulty set-up raises nothing: the sensor's messages wait, the oldest are dropped, and
    `waiting_for` says why.
    """

    def __init__(
        self,
        frames: FrameSettings,
        raw_stereo: bool = False,
        odometry_from_tf: bool = False,
        make_pairer: Callable[[float, int], Pairer[Any]] = Pairer,
    ) -> None:
        self.tree = FrameTree(frames.base, frames.mounts.by_frame())
        self._footprint = frames.footprint
        self.raw_stereo = raw_stereo
        self.rectified_forward = False
        self.depth_setup = DepthSetup()
        self.odometry_from_tf = odometry_from_tf
        self.tf_readings = 0
        """How much odometry has been taken from TF."""
        self.own_stamps: deque[float] = deque(maxlen=OWN_STAMPS_KEPT)
        """Of the links below the odom frame that the caller published: they are no odometry."""
        self.swap = camera_checks.SwapCheck()
        self._moved_frame = ""
        self._bit_depths: dict[Role, images.BitDepth] = defaultdict(images.BitDepth)
        self._base, self._odom = frame_name(frames.base), frame_name(frames.odom)
        self._cameras: dict[Role, Camera] = {}
        self._rectifiers: dict[Role, Rectifier] = {}
        self._registration: tuple[Transform, DepthRegistration] | None = None
        self._pairers = {
            sensor: make_pairer(tolerance_s, PAIR_CAPACITY)
            for sensor, (_, _, tolerance_s) in _PAIRS.items()
        }
        self._held: dict[str, deque[Callable[[], SensorRecord]]] = {
            sensor: deque() for sensor in HOLD_LIMITS
        }
        self._obstacles: dict[str, str] = {}
        self._dropped: Counter[str] = Counter()

    def add(self, role: Role, message: Any) -> list[SensorRecord]:
        """Take one message. Returns the records it completes, each sensor's in order."""
        if role in (Role.TF, Role.TF_STATIC):
            for link in messages.links_from_tf(message):
                self._add_link(link, static=role is Role.TF_STATIC)
        elif role is Role.ODOMETRY:
            self._add_odometry(messages.link_from_odometry(message))
        elif role is Role.SCAN:
            self._hold("laser", partial(self._scan, message))
        elif role is Role.CEILING_IMAGE:
            self._hold("ceiling", partial(self._ceiling_frame, message))
        elif role is Role.FORWARD_IMAGE:
            self._hold("forward", partial(self._forward_frame, message))
        elif role in (Role.LEFT_IMAGE, Role.RIGHT_IMAGE):
            self._pair("stereo", role, message, self._stereo_frame)
        elif role is Role.DEPTH_IMAGE and not self.depth_setup.has_colour:
            self._hold("depth", partial(self._depth_frame, None, message))
        elif role in (Role.COLOUR_IMAGE, Role.DEPTH_IMAGE):
            self._pair("depth", role, message, self._depth_frame)
        else:
            self._add_camera(role, messages.camera_from_info(message))
        records = self._release()
        for record in records:
            self.swap.see(record)
        return records

    def stand_in_for_base(self) -> None:
        """On a robot with a base_footprint and no base_link, let the one be the other."""
        known = self.tree.names | {self._moved_frame}
        if self._base == FrameSettings().base and self._base not in known and FOOTPRINT in known:
            self.tree.add(Link(0.0, FOOTPRINT, self._base, (0, 0, 0), (0, 0, 0, 1)), static=True)

    def waiting_for(self) -> dict[str, str]:
        """For each sensor whose messages come but are of no use: the cause and the mend."""
        obstacles = ({"stereo": self.swap.fault} if self.swap.fault else {}) | self._obstacles
        for sensor, (one, other, tolerance_s) in _PAIRS.items():
            pairer = self._pairers[sensor]
            first, second = (role.value.removesuffix("_image") for role in (one, other))
            if max(pairer.waiting(0), pairer.waiting(1)) < PAIR_CAPACITY:
                continue
            if pairer.waiting(0) and pairer.waiting(1):
                obstacles[sensor] = (
                    f"{first} and {second} images never pair: their stamps differ by at least "
                    f"{1000 * (pairer.nearest_miss_s or 0):.0f} ms, and "
                    f"{1000 * tolerance_s:.0f} ms is allowed. Synchronise the cameras"
                )
            else:
                silent = second if pairer.waiting(0) else first
                obstacles[sensor] = f"no images come from the {silent} camera. Check its topic"
        return obstacles

    @property
    def dropped(self) -> Counter[str]:
        """By sensor: messages that were invalid, found no partner or waited too long."""
        return self._dropped + Counter({name: one.dropped for name, one in self._pairers.items()})

    def _pair(
        self, sensor: str, role: Role, message: Any, build: Callable[[Any, Any], StereoFrame]
    ) -> None:
        stamp, is_first = messages.stamp_of(message), role is _PAIRS[sensor][0]
        if pair := self._pairers[sensor].add(0 if is_first else 1, stamp, message):
            self._hold(sensor, partial(build, *pair))

    def _add_link(self, link: Link, static: bool) -> None:
        self.tree.add(link, static)
        if (
            self.odometry_from_tf
            and not static
            and link.parent == self._odom
            and link.child in self.tree.lineage(self._base)
            and not any(abs(link.stamp - own) < 1e-6 for own in self.own_stamps)
        ):
            self.tf_readings += 1
            self._add_odometry(link)

    def _add_odometry(self, link: Link) -> None:
        self._moved_frame = link.child
        if all(map(math.isfinite, (*link.translation, *link.quaternion))) and any(link.quaternion):
            self._hold("odometry", partial(self._odometry, link))
        else:
            self._dropped["odometry"] += 1
            self._obstacles["odometry"] = (
                "the odometry pose is not finite or its quaternion is zero. Check the base driver"
            )

    def _add_camera(self, role: Role, camera: Camera) -> None:
        # CameraInfo comes with every frame, and rectification maps are costly to build again.
        if role not in self._cameras or _fingerprint(camera) != _fingerprint(self._cameras[role]):
            self._cameras[role] = camera
            self._rectifiers.pop(role, None)
            self._registration = None

    def _hold(self, sensor: str, build: Callable[[], SensorRecord]) -> None:
        held = self._held[sensor]
        held.append(build)
        if len(held) > HOLD_LIMITS[sensor]:
            held.popleft()
            self._dropped[sensor] += 1

    def _release(self) -> list[SensorRecord]:
        records = []
        for sensor, held in self._held.items():
            try:
                while held:
                    records.append(held[0]())
                    held.popleft()
                    self._obstacles.pop(sensor, None)
            except InputError as error:
                self._obstacles[sensor] = str(error)
        return records

    def _odometry(self, link: Link) -> Odometry:
        odom_from_base = link.parent_from_child()
        if link.child not in ("", self._base):
            odom_from_base = odom_from_base @ self.tree.lookup(link.child, self._base, link.stamp)
        return Odometry(link.stamp, se3.to_planar(odom_from_base))

    def _scan(self, message: Any) -> Scan:
        scan = messages.scan_from_message(message, self._mount(message))
        return self._footprint.without_own_echoes(scan)

    def _ceiling_frame(self, message: Any) -> CeilingFrame:
        camera, mount = self._camera(Role.CEILING_INFO), self._mount(message)
        camera_checks.check_calibrated(camera)
        camera_checks.check_looks_up(mount)
        image = self._image(message, Role.CEILING_INFO, rectify=False)
        return CeilingFrame(messages.stamp_of(message), mount, camera, image)

    def _forward_frame(self, message: Any) -> ForwardFrame:
        camera, mount = self._camera(Role.FORWARD_INFO), self._optical_mount(message)
        if self.rectified_forward:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        camera_checks.check_calibrated(camera)
        image = self._image(message, Role.FORWARD_INFO, rectify=False)
        return ForwardFrame(messages.stamp_of(message), mount, camera, image)

    def _stereo_frame(self, left: Any, right: Any) -> StereoFrame:
        left_camera = self._camera(Role.LEFT_INFO)
        rig = StereoRig.from_cameras(left_camera, self._camera(Role.RIGHT_INFO))
        return StereoFrame(
            messages.stamp_of(left),
            _rectified_mount(self._optical_mount(left), left_camera),
            rig,
            self._image(left, Role.LEFT_INFO, self.raw_stereo),
            self._image(right, Role.RIGHT_INFO, self.raw_stereo),
        )

    def _depth_frame(self, colour: Any | None, depth: Any) -> StereoFrame:
        camera = self._camera(Role.DEPTH_INFO if colour is None else Role.COLOUR_INFO)
        seen, rig = depth if colour is None else colour, StereoRig.for_depth(camera)
        mount = _rectified_mount(self._optical_mount(seen), camera)
        if colour is None:
            image = LazyImage(partial(np.zeros, (rig.height, rig.width), np.uint8))
        else:
            image = self._image(colour, Role.COLOUR_INFO, self.depth_setup.raw_colour)
        metres = LazyImage(partial(_load_depth, depth, self._registered(depth, mount, rig)))
        return StereoFrame(messages.stamp_of(seen), mount, rig, image, None, metres)

    def _registered(self, depth: Any, target: Mount, rig: StereoRig) -> DepthRegistration:
        mount, is_raw = self._optical_mount(depth), self.depth_setup.raw_depth
        if Role.DEPTH_INFO not in self._cameras and mount.frame == target.frame:
            # Depth in the colour camera's frame is registered already, to the images as they come.
            camera, is_raw = self._camera(Role.COLOUR_INFO), self.depth_setup.raw_colour
        else:
            camera = self._camera(Role.DEPTH_INFO)
        StereoRig.for_depth(camera)  # Refuses one without calibration.
        if not is_raw:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        rig_from_depth = se3.inverse(target.base_from_sensor) @ mount.base_from_sensor
        if not (self._registration and np.allclose(self._registration[0], rig_from_depth)):
            self._registration = rig_from_depth, DepthRegistration(camera, rig, rig_from_depth)
        return self._registration[1]

    def _image(self, message: Any, info: Role, rectify: bool) -> LazyImage:
        camera = self._camera(info)
        if rectify and info not in self._rectifiers:
            self._rectifiers[info] = Rectifier(camera)
        rectifier = self._rectifiers[info] if rectify else None
        # The two of a pair are one model, and must come out equally bright.
        to_8_bit = self._bit_depths[Role.LEFT_INFO if info is Role.RIGHT_INFO else info]
        return LazyImage(partial(_load, message, to_8_bit, camera, rectifier))

    def _camera(self, info: Role) -> Camera:
        if info not in self._cameras:
            raise InputError(
                f"there is no CameraInfo for the {info.value.removesuffix('_info')} camera. "
                "Calibrate it with camera_calibration, and publish camera_info beside its images"
            )
        images.check_size(self._cameras[info].width, self._cameras[info].height)
        return self._cameras[info]

    def _optical_mount(self, message: Any) -> Mount:
        """Of a camera that looks ahead. One on a moving mount may look anywhere."""
        mount = self._mount(message)
        fault = camera_checks.optical_fault(mount)
        if fault and self.tree.is_fixed(self._base, mount.frame):
            raise InputError(fault)
        return mount

    def _mount(self, message: Any) -> Mount:
        frame = messages.frame_of(message)
        if not frame:
            raise InputError("its messages have an empty frame_id. Set one in the driver")
        return Mount(frame, self.tree.lookup(self._base, frame, messages.stamp_of(message)))


def _rectified_mount(mount: Mount, camera: Camera) -> Mount:
    """TF places the camera itself; rectification turns its view away from that by R."""
    camera_from_rectified = np.eye(4)
    camera_from_rectified[:3, :3] = camera.rectification.T
    return Mount(mount.frame, mount.base_from_sensor @ camera_from_rectified)


def _rectified_camera(camera: Camera) -> Camera:
    """The ideal camera whose raw images would be this one's rectified images."""
    ideal = Camera.pinhole(camera.width, camera.height, 1.0)
    return replace(ideal, matrix=camera.projection[:, :3], projection=camera.projection)


def _load(
    message: Any, to_8_bit: images.BitDepth, camera: Camera, rectifier: Rectifier | None
) -> Image:
    pixels = images.decode(message, to_8_bit)
    height, width = pixels.shape[:2]
    if (width, height) != (camera.width, camera.height):
        raise images.ImageSetupError(
            f"the images are {width}x{height} but their CameraInfo is for "
            f"{camera.width}x{camera.height}. Calibrate at the size that the camera runs at"
        )
    return pixels if rectifier is None else rectifier(pixels)


def _load_depth(message: Any, register: DepthRegistration) -> Array:
    return register(decode_depth(message))


def _fingerprint(camera: Camera) -> list[object]:
    return [
        value.tobytes() if isinstance(value, np.ndarray) else value
        for value in vars(camera).values()
    ]
