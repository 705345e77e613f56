"""Decides which of a bag's cameras are the pair, the depth, the ceiling and the forward camera."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.records import Mount
from salient_slam.io.bag.survey.image_topics import (
    BagCamera,
    ImageTopics,
    colour_candidates,
    matching_images,
    stereo_candidates,
)
from salient_slam.io.bag.survey.sources import Source
from salient_slam.io.bag.survey.surveyor import Surveyor
from salient_slam.io.cameras.baseline import is_in_wrong_unit
from salient_slam.io.cameras.images import decode
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.diagnostics.camera_checks import ALIGNED, optical_fault
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.stereo.projector import has_dots

SAME_DEVICE_M = 0.15
"""The colour and the depth sensor of one device are no further apart."""
PROJECTOR_LOOKS = 5

_CEILING = re.compile("ceil", re.IGNORECASE)
_UPWARD = re.compile("ceil|optical|sky|roof|top|(^|[/_ ])up", re.IGNORECASE)
_PHOTO_ROLES = (
    Role.LEFT_IMAGE,
    Role.RIGHT_IMAGE,
    Role.COLOUR_IMAGE,
    Role.CEILING_IMAGE,
    Role.FORWARD_IMAGE,
)


def find_cameras(surveyor: Surveyor) -> None:
    _CameraSearch(surveyor).run()


class _CameraSearch:
    def __init__(self, surveyor: Surveyor) -> None:
        self._surveyor, self._survey = surveyor, surveyor.survey
        named = {t: role for role in _PHOTO_ROLES for t in surveyor.chosen(role)}
        topics = ImageTopics(surveyor.bag, list(named), surveyor.chosen(Role.DEPTH_IMAGE))
        self._cameras, self._depths = topics.cameras(), topics.depth_cameras()
        self._named = {named[c.images[0]]: c for c in self._cameras if c.images[0] in named}
        self._survey.primer += topics.infos.values()

    def run(self) -> None:
        survey, pairs = self._survey, self._pairs()
        survey.choose("stereo", [self._tried_pair(*pair) for pair in pairs])
        survey.choose("depth", [self._tried_depth(depth) for depth in self._depths])
        survey.range_camera = self._range_camera()
        taken = [*self._named.values(), *(camera for pair in pairs for camera in pair)]
        single = [camera for camera in self._cameras if camera not in taken]
        upward = self._or_named(Role.CEILING_IMAGE, self._upward(single))
        survey.choose("ceiling", [self._tried_ceiling(camera) for camera in upward])

        others = sorted((c for c in single if c not in upward), key=self._aheadness, reverse=True)
        others = self._or_named(Role.FORWARD_IMAGE, self._besides_range_camera(others))
        forward = [self._tried({Role.FORWARD_IMAGE: camera}) for camera in others]
        if pairs and not survey.works("stereo") and Role.FORWARD_IMAGE not in self._named:
            # The pair gives no frames to take the left image from, but that camera may be sound.
            left = self._tried({Role.FORWARD_IMAGE: pairs[0][0]})
            forward += [] if left.fault else [left]
        survey.choose("forward", forward)

    def _besides_range_camera(self, cameras: list[BagCamera]) -> list[BagCamera]:
        """Without those that add nothing to it: its own views, and infrared ones."""
        survey = self._survey
        if not survey.works(survey.range_camera):
            return cameras
        topics = survey.sources[survey.range_camera].roles.keys()
        used = [camera for camera in self._cameras if not topics.isdisjoint(camera.images)]
        return [one for one in cameras if not (one.is_infrared or any(map(one.repeats, used)))]

    def _or_named(self, role: Role, found: list[BagCamera]) -> list[BagCamera]:
        return [self._named[role]] if role in self._named else found

    def _tried(self, cameras: dict[Role, BagCamera]) -> Source:
        """A CameraInfo that two share counts as the last one's."""
        roles = {camera.images[0]: role for role, camera in cameras.items()}
        for role, camera in cameras.items():
            assert role.info
            if info := next(iter(self._surveyor.chosen(role.info)), camera.info):
                roles[info] = role.info
        return self._surveyor.tried(roles)

    def _pairs(self) -> list[tuple[BagCamera, BagCamera]]:
        left, right = (self._named.get(role) for role in (Role.LEFT_IMAGE, Role.RIGHT_IMAGE))
        if left and right:
            return [(left, right)]
        elsewhere = [self._named.get(role) for role in (Role.CEILING_IMAGE, Role.FORWARD_IMAGE)]
        free = [camera for camera in self._cameras if camera not in elsewhere]
        pairs = [
            (a, b)
            for a, b in stereo_candidates(free)
            if left in (None, a) and right in (None, b) and not self._diverge(a, b)
        ]
        if (alone := left or right) and not pairs:
            raise InputError(
                f"--topic names {alone.images[0]} as one of a stereo pair, but its partner is "
                "not clear. Name both: --topic left=NAME --topic right=NAME"
            )
        return pairs

    def _tried_pair(self, left: BagCamera, right: BagCamera) -> Source:
        first, second = matching_images(left, right)
        left, right = replace(left, images=[first]), replace(right, images=[second])
        source = self._tried({Role.LEFT_IMAGE: left, Role.RIGHT_IMAGE: right})
        if left.calibration and right.calibration:
            is_misstated = is_in_wrong_unit(left.calibration, right.calibration)
            return replace(source, is_dispensable=is_misstated)
        return source

    def _tried_ceiling(self, camera: BagCamera) -> Source:
        """Raw images have the wider view."""
        raw = replace(camera, images=[max(camera.images, key=is_raw_topic)])
        return self._tried({Role.CEILING_IMAGE: raw})

    def _tried_depth(self, depth: BagCamera) -> Source:
        beside = [c for c in colour_candidates(depth, self._cameras) if self._is_beside(c, depth)]
        alone = {Role.DEPTH_IMAGE: depth}
        colours = self._or_named(Role.COLOUR_IMAGE, beside)
        tried = [self._tried(alone | {Role.COLOUR_IMAGE: colour}) for colour in colours]
        return min(tried or [self._tried(alone)], key=lambda source: source.fault is not None)

    def _range_camera(self) -> str:
        """The pair, unless it is unusable or a projector blinds it and not the colour camera."""
        survey = self._survey
        if "stereo" not in survey.sources or "depth" not in survey.sources:
            return "depth" if "depth" in survey.sources else "stereo"
        pair, depth = survey.sources["stereo"], survey.sources["depth"]
        for sensor, source in (("stereo", pair), ("depth", depth)):
            if not survey.chosen.isdisjoint(source.readings):
                return sensor
        if pair.fault or depth.fault:
            return "stereo" if depth.fault else "depth"
        has_own_colour = depth.depth_setup.has_colour and {*pair.readings}.isdisjoint(depth.roles)
        if not (has_own_colour and self._shows_projector(pair.readings[0])):
            return "stereo"
        survey.notes.append("The pair sees an infrared projector's dots, so depth is preferred.")
        return "depth"

    def _shows_projector(self, topic: str) -> bool:
        bag, votes = self._surveyor.bag, []
        for start_s in np.linspace(0, bag.duration_s, PROJECTOR_LOOKS, endpoint=False).tolist():
            with suppress(InputError):
                for message in islice(bag.messages([topic], start_s), 1):
                    pixels = decode(message.content)
                    votes.append(pixels.ndim == 2 and has_dots(pixels))
        return 2 * sum(votes) > len(votes)

    def _upward(self, cameras: list[BagCamera]) -> list[BagCamera]:
        """With none that looks up by TF, those that are named so: unplaced, or else faulty."""
        upward = [c for c in cameras if (view := self._view(c)) is not None and view[2] > ALIGNED]
        for camera in upward:
            self._warn_if_not_optical(camera)
        return upward or [
            camera
            for camera in cameras
            if _CEILING.search(camera.name)
            or (self._view(camera) is None and _CEILING.search(camera.frame))
        ]

    def _warn_if_not_optical(self, camera: BagCamera) -> None:
        """To TF, a camera that looks ahead but lacks the optical rotation looks up."""
        base_from_camera = self._surveyor.pose_of(camera.frame)
        assert base_from_camera is not None
        fault = optical_fault(Mount(camera.frame, base_from_camera))
        if fault and not _UPWARD.search(f"{camera.name} {camera.frame}"):
            self._survey.warnings[camera.images[0]] = (
                f"it is taken for a ceiling camera. If it looks ahead, {fault}. "
                "If it does look up, end the frame's name in _optical_frame"
            )

    def _is_beside(self, colour: BagCamera, depth: BagCamera) -> bool:
        """By TF or, where that does not say, by their names."""
        with suppress(InputError):
            link = self._surveyor.tree.lookup(colour.frame, depth.frame, 0.0)
            return bool(link[2, 2] > ALIGNED and np.linalg.norm(link[:3, 3]) < SAME_DEVICE_M)
        return colour.device == depth.device and not _CEILING.search(colour.name)

    def _view(self, camera: BagCamera) -> Array | None:
        """The optical axis in the base frame."""
        pose = self._surveyor.pose_of(camera.frame)
        return None if pose is None else pose[:3, 2]

    def _diverge(self, left: BagCamera, right: BagCamera) -> bool:
        """Cameras called left and right may be looking out of the robot's two sides."""
        a, b = self._view(left), self._view(right)
        return a is not None and b is not None and bool(a @ b < ALIGNED)

    def _aheadness(self, camera: BagCamera) -> float:
        view = self._view(camera)
        return -np.inf if view is None else float(view[0])
