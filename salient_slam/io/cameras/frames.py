"""Image messages as frames: with their calibration, their mount, and pixels on demand."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.geometry.frames import FrameTree
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    LazyImage,
    Mount,
    StereoFrame,
)
from salient_slam.io.cameras import images
from salient_slam.io.cameras.depth_images import decode_depth
from salient_slam.io.cameras.depth_registration import DepthRegistration
from salient_slam.io.cameras.rectification import Rectifier
from salient_slam.io.diagnostics import camera_checks
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.roles import Role


@dataclass(frozen=True)
class DepthSetup:
    """What only the topics of a depth camera tell. Its "colour" images may be grey."""

    raw_depth: bool = False
    raw_colour: bool = False
    has_colour: bool = True
    """Without, its frames have a blank image: they give obstacles, but no landmarks."""


class CameraFrames:
    """Each method that gives a frame raises InputError while the set-up is at fault.

    Set `raw_stereo` if the pair is not rectified yet (see `rectification.is_raw_topic`),
    `rectified_forward` if the forward camera's images are, and `depth_setup` for a depth camera.
    """

    def __init__(self, tree: FrameTree, base: str) -> None:
        self.raw_stereo = False
        self.rectified_forward = False
        self.depth_setup = DepthSetup()
        self._tree, self._base = tree, base
        self._bit_depths: dict[Role, images.BitDepth] = defaultdict(images.BitDepth)
        self._cameras: dict[Role, Camera] = {}
        self._rectifiers: dict[Role, Rectifier] = {}
        self._registration: tuple[Transform, DepthRegistration] | None = None

    def add_calibration(self, role: Role, camera: Camera) -> None:
        # CameraInfo comes with every frame, and rectification maps are costly to build again.
        if role not in self._cameras or _fingerprint(camera) != _fingerprint(self._cameras[role]):
            self._cameras[role] = camera
            self._rectifiers.pop(role, None)
            self._registration = None

    def ceiling(self, message: Any) -> CeilingFrame:
        camera, mount = self._camera(Role.CEILING_INFO), mount_of(message, self._tree, self._base)
        camera_checks.check_calibrated(camera)
        camera_checks.check_looks_up(mount)
        image = self._image(message, Role.CEILING_INFO, rectify=False)
        return CeilingFrame(messages.stamp_of(message), mount, camera, image)

    def forward(self, message: Any) -> ForwardFrame:
        camera, mount = self._camera(Role.FORWARD_INFO), self._optical_mount(message)
        if self.rectified_forward:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        camera_checks.check_calibrated(camera)
        image = self._image(message, Role.FORWARD_INFO, rectify=False)
        return ForwardFrame(messages.stamp_of(message), mount, camera, image)

    def stereo(self, left: Any, right: Any) -> StereoFrame:
        left_camera = self._camera(Role.LEFT_INFO)
        rig = StereoRig.from_cameras(left_camera, self._camera(Role.RIGHT_INFO))
        return StereoFrame(
            messages.stamp_of(left),
            _rectified_mount(self._optical_mount(left), left_camera),
            rig,
            self._image(left, Role.LEFT_INFO, self.raw_stereo),
            self._image(right, Role.RIGHT_INFO, self.raw_stereo),
        )

    def depth(self, colour: Any | None, depth: Any) -> StereoFrame:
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
        mount = mount_of(message, self._tree, self._base)
        fault = camera_checks.optical_fault(mount)
        if fault and self._tree.is_fixed(self._base, mount.frame):
            raise InputError(fault)
        return mount


def mount_of(message: Any, tree: FrameTree, base: str) -> Mount:
    """Of any sensor, at the message's stamp."""
    if not (frame := messages.frame_of(message)):
        raise InputError("its messages have an empty frame_id. Set one in the driver")
    return Mount(frame, tree.lookup(base, frame, messages.stamp_of(message)))


def _rectified_mount(mount: Mount, camera: Camera) -> Mount:
    """TF places the camera itself; rectification turns its view away from that by R."""
    camera_from_rectified = np.eye(4)
    camera_from_rectified[:3, :3] = camera.rectification.T
    return Mount(mount.frame, mount.base_from_sensor @ camera_from_rectified, camera.rectification)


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
