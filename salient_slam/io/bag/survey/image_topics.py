"""Finds the cameras of a bag: which images go with which calibration, and which make a pair."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, takewhile

from salient_slam.core.geometry.camera import Camera
from salient_slam.io.bag.recording import Recording
from salient_slam.io.bag.survey.choices import IMAGE_TYPES, INFO_TYPE
from salient_slam.io.cameras.baseline import offset_m
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors import messages

_NEITHER = re.compile(
    r"disparity|confidence|debug|passthrough|(^|[/_])mask|teach_image|taught_views", re.IGNORECASE
)
"""Pictures that some node made, ours included."""
_DEPTH = re.compile(r"depth(?!_?cam|ai)(?!.*/(colou?r|rgb|left|right|infra\d?|ir)/)", re.IGNORECASE)
"""Not where it only names the device, as in /depth_sensor/rgb/image_raw."""
_BRIGHTNESS = re.compile(
    r"left|right|ceil|infra|mono|gr[ae]y|therm|amplitude|intensity|(^|[/_])n?ir($|[/_])",
    re.IGNORECASE,
)
_RANGING = re.compile("stereo|range|distance|tof", re.IGNORECASE)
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
    def device(self) -> str:
        """The namespace that a device's cameras share."""
        return self.name.rpartition("/")[0]

    @property
    def is_infrared(self) -> bool:
        return bool(re.search("infra|[/_]ir($|/)", self.name))

    def repeats(self, other: "BagCamera") -> bool:
        """Whether it is the other one's view again: a preview, or in grey, or by a second name."""
        drivers = {camera.name.strip("/").partition("/")[0] for camera in (self, other)}
        is_alike = self.frame == other.frame and self.is_infrared == other.is_infrared
        return is_alike and len(drivers) == 1

    @property
    def offset_m(self) -> float | None:
        """How far to the right of its pair's first camera P places it."""
        if self.calibration is None or not self.calibration.projection[0, 0] > 0:
            return None
        return offset_m(self.calibration)


class ImageTopics:
    """A bag's images, as photos and as depth. The user may have named some of either."""

    def __init__(self, bag: Recording, photos: list[str], depths: list[str]) -> None:
        self._counts, self._named = bag.counts, photos
        self.infos = {t: first for t in bag.topics_of(INFO_TYPE) if (first := bag.first(t))}
        self._frames = {t: messages.frame_of(first.content) for t, first in self.infos.items()}
        self._encodings: dict[str, str] = {}
        for topic in bag.topics_of(*IMAGE_TYPES):
            is_wanted = topic in photos + depths or may_be_camera(topic)
            if is_wanted and (first := bag.first(topic)):
                image = first.content
                self._frames[topic] = messages.frame_of(image)
                text = image.format if hasattr(image, "format") else image.encoding
                self._encodings[topic] = text.lower()
        found = [t for t in self._encodings if t not in photos and self._is_depth(t)]
        self._depths = [topic for topic in depths if topic in self._encodings] or found
        self._photos = [t for t in self._encodings if t not in found + depths]

    def cameras(self) -> list[BagCamera]:
        """A topic that the user named is its camera's only one."""
        groups: dict[str, list[str]] = {}
        for topic in self._photos:
            groups.setdefault(_camera_name(topic), []).append(topic)
        taken = {topic for topic in self.infos if _camera_name(topic) in groups}
        cameras = []
        for name, topics in groups.items():
            least = _FULL_RATE * max(self._counts[topic] for topic in topics)
            topics.sort(key=lambda t: (self._counts[t] < least, is_raw_topic(t), "mono" in t))
            for images in [[topic] for topic in topics if topic in self._named] or [topics]:
                # By convention CameraInfo lies beside its images; else it shares their frame.
                fitting = self._infos_beside(images[0]) or [
                    t for t in self._infos_in_frame(images[0]) if t not in taken and _agree(t, name)
                ]
                info = max(fitting, key=lambda t: _shared_prefix(t, images[0]), default=None)
                cameras.append(self._camera(images, info))
        return cameras

    def depth_cameras(self) -> list[BagCamera]:
        """One for each depth topic. Those that are registered already, and lossless, come first."""
        cameras = []
        for topic in sorted(self._depths, key=_depth_rank):
            fitting = self._infos_beside(topic) or [
                info for info in self._infos_in_frame(topic) if _DEPTH.search(info)
            ]
            info = max(fitting, key=lambda t: bool(_DEPTH.search(t)), default=None)
            cameras.append(self._camera([topic], info))
        return cameras

    def _is_depth(self, topic: str) -> bool:
        """By its encoding. One that is named so is depth too, so that a wrong one is reported."""
        encoding = self._encodings[topic]
        if _DEPTH.search(without_transport(topic)):
            return True
        if _BRIGHTNESS.search(topic) or not encoding.startswith(("16uc1", "32fc1")):
            return False
        # A plain camera may send 16UC1 too, but it is no second view of another camera.
        device = _camera_name(topic).rpartition("/")[0]
        has_partner = any(
            _camera_name(other) != _camera_name(topic)
            and not text.startswith("16uc1")
            and (self._frames[other] == self._frames[topic] or (device and device in other))
            for other, text in self._encodings.items()
        )
        is_certain = encoding.startswith("32fc1") or "compresseddepth" in encoding
        return is_certain or has_partner or bool(_RANGING.search(topic))

    def _infos_beside(self, images: str) -> list[str]:
        return [topic for topic in self.infos if _camera_name(topic) == _camera_name(images)]

    def _infos_in_frame(self, images: str) -> list[str]:
        return [topic for topic in self.infos if self._frames[topic] == self._frames[images]]

    def _camera(self, images: list[str], info: str | None) -> BagCamera:
        calibration = None if info is None else messages.camera_from_info(self.infos[info].content)
        return BagCamera(images, self._frames[images[0]], info, calibration)


def may_be_camera(topic: str) -> bool:
    return not _NEITHER.search(topic)


def without_transport(topic: str) -> str:
    return _TRANSPORT.sub("", topic)


def _depth_rank(topic: str) -> tuple[bool, ...]:
    is_registered = bool(re.search("aligned|registered", topic))
    return topic.endswith("/compressed"), not is_registered, is_raw_topic(topic)


def colour_candidates(depth: BagCamera, cameras: list[BagCamera]) -> list[BagCamera]:
    """The likeliest to be one device with it first, by frame and by name."""

    def kinship(camera: BagCamera) -> tuple[int, ...]:
        # An infrared image shares the depth's frame, but shows the projector's pattern.
        return (
            not camera.is_infrared,
            camera.frame == depth.frame,
            _shared_prefix(camera.name, depth.name),
            not is_raw_topic(camera.images[0]),
        )

    return sorted(cameras, key=kinship, reverse=True)


def stereo_candidates(cameras: list[BagCamera]) -> Iterator[tuple[BagCamera, BagCamera]]:
    """(left, right) pairs: first those whose names say so, then those whose calibration does."""
    named = [
        (left, right)
        for left, right in permutations(cameras, 2)
        if left.name.lower().replace("left", "right") == right.name.lower()
    ]
    yield from sorted(named, key=lambda pair: is_raw_topic(pair[0].images[0]))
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
    namespace, _, last = without_transport(topic).rpartition("/")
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
