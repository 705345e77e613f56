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
from salient_slam.io.cameras.baseline import baseline_doubt, conventional_pair
from salient_slam.io.cameras.depth_images import decode_depth, depth_size
from salient_slam.io.cameras.depth_registration import DepthRegistration
from salient_slam.io.cameras.rectification import Rectifier
from salient_slam.io.diagnostics import camera_checks
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.mounts import MountLookup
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
    `rectified_forward` and `rectified_ceiling` if those cameras' images are, and `depth_setup`
    for a depth camera.
    """

    def __init__(self, tree: FrameTree, base: str, mounts: MountLookup) -> None:
        self.raw_stereo = False
        self.rectified_forward = self.rectified_ceiling = False
        self.depth_setup = DepthSetup()
        self.warnings: dict[str, str] = {}
        """By sensor: what is wrong with its set-up, and was worked around."""
        self._tree, self._base, self._mounts = tree, base, mounts
        self._bit_depths: dict[Role, images.BitDepth] = defaultdict(images.BitDepth)
        self._cameras: dict[Role, Camera] = {}
        self._reduced: dict[Role, Camera | None] = {}
        self._rectifiers: dict[Role, tuple[object, Rectifier]] = {}
        self._registration: tuple[object, Transform, DepthRegistration] | None = None

    def add_calibration(self, role: Role, info: Any) -> None:
        """From sensor_msgs/CameraInfo."""
        self._cameras[role] = messages.camera_from_info(info)
        self._reduced[role] = messages.reduced_camera(info)

    def ceiling(self, message: Any) -> CeilingFrame:
        camera = self._camera(Role.CEILING_INFO, message)
        mount = self._mounts.of(message, "ceiling")
        if self.rectified_ceiling:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        camera_checks.check_calibrated(camera)
        camera_checks.check_looks_up(mount)
        image = self._image(message, Role.CEILING_INFO, camera, rectify=False)
        return CeilingFrame(messages.stamp_of(message), mount, camera, image)

    def forward(self, message: Any) -> ForwardFrame:
        camera, mount = self._camera(Role.FORWARD_INFO, message), self._optical_mount(message)
        if self.rectified_forward:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        camera_checks.check_calibrated(camera)
        image = self._image(message, Role.FORWARD_INFO, camera, rectify=False)
        return ForwardFrame(messages.stamp_of(message), mount, camera, image)

    def stereo(self, left: Any, right: Any) -> StereoFrame:
        stated = self._camera(Role.LEFT_INFO, left), self._camera(Role.RIGHT_INFO, right)
        pair = conventional_pair(*stated, self._link(left, right), self.raw_stereo)
        rig = StereoRig.from_cameras(*pair)
        if doubt := baseline_doubt(*stated, rig.baseline_m):
            self.warnings["stereo baseline"] = doubt
        return StereoFrame(
            messages.stamp_of(left),
            _rectified_mount(self._optical_mount(left, "stereo"), pair[0]),
            rig,
            self._image(left, Role.LEFT_INFO, pair[0], self.raw_stereo),
            self._image(right, Role.RIGHT_INFO, pair[1], self.raw_stereo),
        )

    def depth(self, colour: Any | None, depth: Any) -> StereoFrame:
        seen = depth if colour is None else colour
        camera = self._camera(Role.DEPTH_INFO if colour is None else Role.COLOUR_INFO, seen)
        rig = StereoRig.for_depth(camera)
        mount = _rectified_mount(self._optical_mount(seen), camera)
        if colour is None:
            image = LazyImage(partial(np.zeros, (rig.height, rig.width), np.uint8))
        else:
            image = self._image(colour, Role.COLOUR_INFO, camera, self.depth_setup.raw_colour)
        metres = LazyImage(partial(_load_depth, depth, self._registered(depth, mount, camera)))
        return StereoFrame(messages.stamp_of(seen), mount, rig, image, None, metres)

    def _link(self, first: Any, second: Any) -> Transform | None:
        """The pose of the second image's frame in the first one's, if TF has it."""
        a, b = messages.frame_of(first), messages.frame_of(second)
        if not self._tree.are_linked(a, b):
            return None
        return self._tree.lookup(a, b, messages.stamp_of(first))

    def _registered(self, depth: Any, target: Mount, seen_by: Camera) -> DepthRegistration:
        mount, is_raw = self._optical_mount(depth), self.depth_setup.raw_depth
        is_guess = mount.is_assumed or target.is_assumed
        if is_guess and not self._tree.are_linked(mount.frame, target.frame):
            # The two sensors of one device lie together, wherever the colour camera is.
            pose = self._tree.lookup(self._base, target.frame, messages.stamp_of(depth))
            mount = replace(mount, base_from_sensor=pose)
        if Role.DEPTH_INFO not in self._cameras and mount.frame == target.frame:
            # Depth in the colour camera's frame is registered already, to the images as they come.
            camera, is_raw = seen_by, self.depth_setup.raw_colour
        else:
            camera = self._camera(Role.DEPTH_INFO, depth)
        StereoRig.for_depth(camera)  # Refuses one without calibration.
        if not is_raw:
            camera, mount = _rectified_camera(camera), _rectified_mount(mount, camera)
        rig = StereoRig.for_depth(seen_by)
        rig_from_depth = se3.inverse(target.base_from_sensor) @ mount.base_from_sensor
        made_for, last = (_fingerprint(camera), rig), self._registration
        if not (last and last[0] == made_for and np.allclose(last[1], rig_from_depth)):
            last = made_for, rig_from_depth, DepthRegistration(camera, rig, rig_from_depth)
        self._registration = last
        return last[2]

    def _image(self, message: Any, info: Role, camera: Camera, rectify: bool) -> LazyImage:
        rectifier = self._rectifier(info, camera) if rectify else None
        # The two of a pair are one model, and must come out equally bright.
        to_8_bit = self._bit_depths[Role.LEFT_INFO if info is Role.RIGHT_INFO else info]
        return LazyImage(partial(_load, message, to_8_bit, camera, rectifier))

    def _rectifier(self, info: Role, camera: Camera) -> Rectifier:
        # CameraInfo comes with every frame, and rectification maps are costly to build again.
        made_for = _fingerprint(camera)
        if info not in self._rectifiers or self._rectifiers[info][0] != made_for:
            self._rectifiers[info] = made_for, Rectifier(camera)
        return self._rectifiers[info][1]

    def _camera(self, info: Role, image: Any) -> Camera:
        if info not in self._cameras:
            raise InputError(
                f"there is no CameraInfo for the {info.value.removesuffix('_info')} camera. "
                "Calibrate it with camera_calibration, and publish camera_info beside its images"
            )
        camera = self._cameras[info]
        if reduced := self._reduced[info]:
            # Some drivers state their binning although the calibration is of the binned images.
            size = depth_size(image) if info is Role.DEPTH_INFO else images.size_of(image)
            camera = camera if size == (camera.width, camera.height) else reduced
        images.check_size(camera.width, camera.height)
        return camera

    def _optical_mount(self, message: Any, sensor: str = "camera") -> Mount:
        """Of a camera that looks ahead. One on a moving mount may look anywhere."""
        mount = self._mounts.of(message, sensor)
        fault = camera_checks.optical_fault(mount)
        if fault and self._tree.is_fixed(self._base, mount.frame):
            raise InputError(fault)
        return mount


def _rectified_mount(mount: Mount, camera: Camera) -> Mount:
    """TF places the camera itself; rectification turns its view away from that by R."""
    camera_from_rectified = np.eye(4)
    camera_from_rectified[:3, :3] = camera.rectification.T
    base_from_rectified = mount.base_from_sensor @ camera_from_rectified
    return replace(mount, base_from_sensor=base_from_rectified, rectification=camera.rectification)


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
