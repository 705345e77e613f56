"""Finds the cameras of a bag: which images go with which calibration, and which make a pair."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, takewhile

from salient_slam.core.geometry.camera import Camera
from salient_slam.io.bag.file import BagFile
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors import messages

_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_INFO_TYPE = "sensor_msgs/msg/CameraInfo"
_NOT_A_PHOTO = re.compile(r"depth(?!_?cam)|disparity|confidence", re.IGNORECASE)
_DEPTH = re.compile(r"depth(?!_?cam)", re.IGNORECASE)
_TRANSPORT = re.compile("/compressed(Depth)?$")
_SIDE = re.compile("left|right")
_FULL_RATE = 0.8
"""A topic with under this share of its camera's frames is a thinned copy."""


@dataclass(frozen=True, eq=False)
class BagCamera:
    """One camera's image topics, best first, and its calibration if the bag has one."""

    images: list[str]
    frame: str
    info: str | None
    calibration: Camera | None

    @property
    def name(self) -> str:
        """The namespace, and the side if only the topic's last word gives that."""
        return _camera_name(self.images[0])

    @property
    def offset_m(self) -> float | None:
        """How far to the right of its pair's first camera P places it."""
        if self.calibration is None or not self.calibration.projection[0, 0] > 0:
            return None
        return float(-self.calibration.projection[0, 3] / self.calibration.projection[0, 0])


def find_cameras(bag: BagFile) -> list[BagCamera]:
    """Group the image topics by camera."""
    infos = {t: first.content for t in bag.topics_of(_INFO_TYPE) if (first := bag.first(t))}
    groups: dict[str, list[str]] = {}
    for topic in bag.topics_of(*_IMAGE_TYPES):
        if not _NOT_A_PHOTO.search(topic):
            groups.setdefault(_camera_name(topic), []).append(topic)

    taken = {topic for topic in infos if _camera_name(topic) in groups}
    cameras = []
    for name, topics in groups.items():
        most = max(bag.counts[topic] for topic in topics)
        topics.sort(key=lambda t: (bag.counts[t] < _FULL_RATE * most, is_raw_topic(t), "mono" in t))
        if not (first := bag.first(topics[0])):
            continue
        frame = messages.frame_of(first.content)
        # By convention CameraInfo lies beside its images; failing that, it shares their frame.
        fitting = [topic for topic in infos if _camera_name(topic) == name] or [
            topic
            for topic, info in infos.items()
            if topic not in taken and messages.frame_of(info) == frame and _agree(topic, name)
        ]
        info = max(fitting, key=lambda t: _shared_prefix(t, topics[0]), default=None)
        calibration = None if info is None else messages.camera_from_info(infos[info])
        cameras.append(BagCamera(topics, frame, info, calibration))
    return cameras


def find_depth_cameras(bag: BagFile) -> list[BagCamera]:
    """One for each depth topic. Those that are registered already, and lossless, come first."""
    infos = {t: first.content for t in bag.topics_of(_INFO_TYPE) if (first := bag.first(t))}
    cameras = []
    for topic in bag.topics_of(*_IMAGE_TYPES):
        if not (_DEPTH.search(_TRANSPORT.sub("", topic)) and (first := bag.first(topic))):
            continue
        frame, name = messages.frame_of(first.content), _camera_name(topic)
        fitting = [t for t in infos if _camera_name(t) == name] or [
            t for t, info in infos.items() if _DEPTH.search(t) and messages.frame_of(info) == frame
        ]
        info = max(fitting, key=lambda t: bool(_DEPTH.search(t)), default=None)
        calibration = None if info is None else messages.camera_from_info(infos[info])
        cameras.append(BagCamera([topic], frame, info, calibration))
    return sorted(
        cameras,
        key=lambda one: (
            one.images[0].endswith("/compressed"),
            not re.search("aligned|registered", one.images[0]),
            is_raw_topic(one.images[0]),
        ),
    )


def colour_candidates(depth: BagCamera, cameras: list[BagCamera]) -> list[BagCamera]:
    """The likeliest to be one device with it first, by frame and by name."""

    def kinship(camera: BagCamera) -> tuple[bool, bool, int]:
        # An infrared image shares the depth's frame, but shows the projector's pattern.
        is_infrared = bool(re.search("infra|/ir($|/)", camera.name))
        return not is_infrared, camera.frame == depth.frame, _shared_prefix(camera.name, depth.name)

    return sorted(cameras, key=kinship, reverse=True)


def stereo_candidates(cameras: list[BagCamera]) -> Iterator[tuple[BagCamera, BagCamera]]:
    """(left, right) pairs: first those whose names say so, then those whose calibration does."""
    named = [
        (left, right)
        for left, right in permutations(cameras, 2)
        if left.name.lower().replace("left", "right") == right.name.lower()
    ]
    yield from named
    others = [camera for camera in cameras if not any(camera in pair for pair in named)]
    calibrated = [
        (left, right)
        for left, right in permutations(others, 2)
        if left.offset_m is not None
        and right.offset_m is not None
        and left.offset_m < right.offset_m
        and _size(left) == _size(right)
    ]
    # A colour camera beside the pair has no offset either; the like-named one is the partner.
    for left, right in sorted(calibrated, key=lambda p: -_shared_prefix(p[0].name, p[1].name)):
        if left in others and right in others:
            others = [camera for camera in others if camera not in (left, right)]
            yield left, right


def matching_images(left: BagCamera, right: BagCamera) -> tuple[str, str]:
    """The best topic of each side, both raw or both rectified wherever the bag allows."""
    pairs = [(a, b) for a in left.images for b in right.images]
    return min(pairs, key=lambda pair: is_raw_topic(pair[0]) != is_raw_topic(pair[1]))


def _camera_name(topic: str) -> str:
    namespace, _, last = _TRANSPORT.sub("", topic).rpartition("/")
    if not re.search("ima?g|info|raw|rect|color|mono", last.lower()):
        return f"{namespace}/{last}"  # As in /camera/left or /cam0.
    side = _SIDE.search(last.lower())
    return f"{namespace}/{side[0]}" if side else namespace


def _agree(a: str, b: str) -> bool:
    """Both cameras of a pair often carry the left one's frame."""
    return {*_SIDE.findall(a.lower()), *_SIDE.findall(b.lower())} != {"left", "right"}


def _shared_prefix(a: str, b: str) -> int:
    return sum(1 for _ in takewhile(bool, map(str.__eq__, a, b)))


def _size(camera: BagCamera) -> tuple[int, int] | None:
    calibration = camera.calibration
    return None if calibration is None else (calibration.width, calibration.height)
