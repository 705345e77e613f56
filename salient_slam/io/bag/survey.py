"""Works out from types, names, calibration and TF which topics of a bag are which sensor."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import FrameTree, frame_name
from salient_slam.core.records import Imu, Mount, Odometry
from salient_slam.io.bag.cameras import (
    BagCamera,
    colour_candidates,
    find_cameras,
    find_depth_cameras,
    matching_images,
    stereo_candidates,
)
from salient_slam.io.bag.file import TF_TYPE, BagFile, Message
from salient_slam.io.cameras.frames import DepthSetup
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.diagnostics.camera_checks import ALIGNED, image_fault, optical_fault
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

IMU_TYPE = "sensor_msgs/msg/Imu"
TF_SURVEY_S = 10.0
"""How much of /tf is read ahead to learn the tree. Slow publishers repeat within this."""
TRIAL_MESSAGES = 100
"""A sensor that gives no record from this many messages is set up wrongly."""
IMU_TRIAL_MESSAGES = 3000
"""A simulated gyro reads zero until the robot first turns."""
SAME_DEVICE_M = 0.15
"""The colour and the depth sensor of one device are no further apart."""

_GROUND_TRUTH = re.compile(r"truth|(^|[/_])(gt|mocap|vicon|optitrack|p3d)($|[/_])", re.IGNORECASE)
_CAMERA = re.compile("cam|oak|zed|realsense|d4[0-9]5|t265", re.IGNORECASE)
_CEILING = re.compile("ceil", re.IGNORECASE)
_UPWARD = re.compile("ceil|optical|sky|roof|top|(^|[/_ ])up", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """The topics of one sensor."""

    roles: dict[str, Role]
    moves: bool = False
    """Whether it needs /tf as well as /tf_static."""
    fault: str | None = None
    """Why it gives no records."""

    @property
    def readings(self) -> list[str]:
        """Its topics other than CameraInfo."""
        return [topic for topic, role in self.roles.items() if not role.name.endswith("_INFO")]

    def info_of(self, images: str) -> str | None:
        """The CameraInfo topic that goes with one of its readings."""
        info = self.roles[images].info
        return next((topic for topic, role in self.roles.items() if role is info), None)

    @property
    def label(self) -> str:
        return " and ".join(self.readings)

    @property
    def raw_stereo(self) -> bool:
        return any(r is Role.LEFT_IMAGE and is_raw_topic(t) for t, r in self.roles.items())

    @property
    def rectified_forward(self) -> bool:
        return any(r is Role.FORWARD_IMAGE and not is_raw_topic(t) for t, r in self.roles.items())

    @property
    def depth_setup(self) -> DepthSetup:
        raw = {role: is_raw_topic(topic) for topic, role in self.roles.items()}
        depth, colour = Role.DEPTH_IMAGE, Role.COLOUR_IMAGE
        return DepthSetup(raw.get(depth, False), raw.get(colour, False), colour in raw)


@dataclass
class Survey:
    """What a bag holds. `sources` is keyed as `bag.SENSORS` is."""

    frames: FrameSettings
    tf_roles: dict[str, Role]
    primer: list[Message]
    """TF and calibration, read ahead so that no record has to wait for them."""
    sources: dict[str, Source] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    """By topic: what looks like a fault, but does not keep the sensor from being used."""

    def assembler(self, sources: list[Source]) -> SensorAssembler:
        """An assembler for these sensors that already knows their mounts and calibration."""
        assembler = SensorAssembler(self.frames)
        assembler.cameras.raw_stereo = any(source.raw_stereo for source in sources)
        assembler.cameras.rectified_forward = any(source.rectified_forward for source in sources)
        roles = {topic: role for source in sources for topic, role in source.roles.items()}
        assembler.cameras.depth_setup = Source(roles).depth_setup
        primed = roles | self.tf_roles
        for topic, _, content in self.primer:
            if topic in primed:
                assembler.add(primed[topic], content)
        assembler.odometry_from_tf = Role.TF in roles.values()
        return assembler


def survey_bag(bag: BagFile, frames: FrameSettings) -> Survey:
    """Find the sensors and try each on its first messages."""
    return _Surveyor(bag, frames).survey()


class _Surveyor:
    def __init__(self, bag: BagFile, frames: FrameSettings) -> None:
        self._bag = bag
        tf_roles = {
            topic: Role.TF_STATIC if topic.endswith("_static") else Role.TF
            for topic in bag.topics_of(TF_TYPE)
            if re.search(r"(^|/)tf(_static)?$", topic)
        }
        self._survey = Survey(frames, tf_roles, [])
        for topic, role in tf_roles.items():
            if first := bag.first(topic):
                stop_s = first.time_s + TF_SURVEY_S if role is Role.TF else None
                # Streaming meets the same damage, and reports it.
                with suppress(InputError):
                    self._survey.primer += bag.messages([topic], stop_s=stop_s)
        self._tree: FrameTree = self._survey.assembler([]).tree

    def survey(self) -> Survey:
        odometry = self._odometry_topics()
        self._settle_base(odometry)
        self._choose("odometry", [self._tried({topic: Role.ODOMETRY}) for topic in odometry])
        if not odometry:
            self._find_odometry_in_tf()
        self._choose("laser", [self._tried({topic: Role.SCAN}) for topic in self._scan_topics()])
        self._find_cameras()
        self._find_imu()
        return self._survey

    def _choose(self, sensor: str, candidates: list[Source]) -> None:
        """Take the first candidate that works, or else the first, so that its fault is reported."""
        if candidates:
            best = min(candidates, key=lambda source: source.fault is not None)
            self._survey.sources[sensor] = best
            if others := [source.label for source in candidates if source is not best]:
                self._note(f"Took {best.label} for {sensor} rather than {', '.join(others)}.")

    def _note(self, sentence: str) -> None:
        self._survey.notes.append(sentence)

    def _odometry_topics(self) -> list[str]:
        ranks = {}
        for topic in self._bag.topics_of("nav_msgs/msg/Odometry"):
            if _GROUND_TRUTH.search(topic):
                self._note(f"Left out {topic}: by its name it is ground truth, not odometry.")
            elif first := self._bag.first(topic):
                frame = messages.frame_of(first.content)
                ranks[topic] = (
                    frame != frame_name(self._survey.frames.odom),
                    _last_word(frame) != "odom",
                    _last_word(topic) != "odom",
                    len(topic),
                )
        return sorted(ranks, key=ranks.__getitem__)

    def _scan_topics(self) -> list[str]:
        topics = self._bag.topics_of("sensor_msgs/msg/LaserScan")
        return sorted(topics, key=lambda t: (_last_word(t) != "scan", "front" not in t, len(t)))

    def _settle_base(self, odometry: list[str]) -> None:
        """Without a `base_link`, and unless told otherwise, take the frame that plays its part."""
        base = self._survey.frames.base
        first = self._bag.first(odometry[0]) if odometry else None
        moved = messages.link_from_odometry(first.content).child if first else ""
        if base != FrameSettings().base or base == moved or base in self._tree.names:
            return
        names = sorted(self._tree.names)
        candidates = [name for name in names if _last_word(name) == base] + [moved]
        candidates += [name for name in names if _last_word(name) == "base_footprint"]
        if stand_in := next(filter(None, candidates), None):
            self._survey.frames = replace(self._survey.frames, base=stand_in)
            self._note(f"The bag has no frame '{base}', so poses are those of '{stand_in}'.")

    def _find_odometry_in_tf(self) -> None:
        frames = self._survey.frames
        for frame in self._tree.lineage(frames.base)[1:]:
            is_odom = frame_name(frames.odom) in (frame, _last_word(frame))
            if is_odom and not self._tree.is_fixed(frame, frames.base):
                self._survey.frames = replace(frames, odom=frame)
                topics = [t for t, role in self._survey.tf_roles.items() if role is Role.TF]
                self._survey.sources["odometry"] = Source(dict.fromkeys(topics, Role.TF), True)
                return

    def _find_imu(self) -> None:
        topics = [t for t in self._bag.topics_of(IMU_TYPE) if not _GROUND_TRUTH.search(t)]
        split = {t: twin for t in topics if t != (twin := t.replace("gyro", "accel")) in topics}
        trials = []
        for topic in topics:
            if topic not in split.values():
                beside = {split[topic]: Role.ACCELEROMETER} if topic in split else {}
                trials.append(self._tried_imu({topic: Role.IMU} | beside))
        trials.sort(key=lambda trial: _imu_rank(*trial))
        self._choose("imu", [source for source, _ in trials])
        if trials and (reading := trials[0][1]) and not reading.is_mounted:
            self._note(f"TF does not place the IMU's frame '{reading.mount.frame}' on the robot.")

    def _tried_imu(self, roles: dict[str, Role]) -> tuple[Source, Imu | None]:
        """Also gives its first reading."""
        assembler = self._survey.assembler([Source(roles)])
        with suppress(InputError):
            for message in islice(self._bag.messages(list(roles)), IMU_TRIAL_MESSAGES):
                for imu in assembler.add(roles[message.topic], message.content):
                    assert isinstance(imu, Imu)
                    base = self._survey.frames.base
                    moves = imu.is_mounted and not self._tree.is_fixed(base, imu.mount.frame)
                    return Source(roles, moves), imu
        return Source(roles, fault=assembler.waiting_for().get("imu", "it has no messages")), None

    def _find_cameras(self) -> None:
        cameras = find_cameras(self._bag)
        depths = find_depth_cameras(self._bag)
        infos = dict.fromkeys(camera.info for camera in cameras + depths if camera.info)
        self._survey.primer += filter(None, map(self._bag.first, infos))
        pairs = [pair for pair in stereo_candidates(cameras) if not self._diverge(*pair)]
        self._choose("stereo", [self._tried(_stereo_roles(*pair)) for pair in pairs])
        self._choose("depth", [self._tried_depth(depth, cameras) for depth in depths])
        single = [camera for camera in cameras if not any(camera in pair for pair in pairs)]
        upward = [camera for camera in single if self._looks_up(camera)]
        for camera in upward:
            self._warn_if_not_optical(camera)
        # With none that looks up, one that is named so is tried, so that its fault is reported.
        upward = upward or [camera for camera in single if _CEILING.search(camera.name)]
        self._choose("ceiling", [self._tried(_ceiling_roles(camera)) for camera in upward])
        others = sorted((c for c in single if c not in upward), key=self._aheadness, reverse=True)
        usable = {name: one for name, one in self._survey.sources.items() if not one.fault}
        if "depth" in usable and "stereo" not in usable:
            others = [one for one in others if one.images[0] not in usable["depth"].roles]
        forward = [self._tried(_forward_roles(camera)) for camera in others]
        if pairs and self._survey.sources["stereo"].fault:
            # The pair gives no frames to take the left image from, but that camera may be sound.
            left = self._tried(_forward_roles(pairs[0][0]))
            forward += [] if left.fault else [left]
        self._choose("forward", forward)

    def _warn_if_not_optical(self, camera: BagCamera) -> None:
        """To TF, a camera that looks ahead but lacks the optical rotation looks up."""
        base_from_camera = self._tree.lookup(self._survey.frames.base, camera.frame, 0.0)
        fault = optical_fault(Mount(camera.frame, base_from_camera))
        if fault and not _UPWARD.search(f"{camera.name} {camera.frame}"):
            self._survey.warnings[camera.images[0]] = (
                f"it is taken for a ceiling camera. If it looks ahead, {fault}. "
                "If it does look up, end the frame's name in _optical_frame"
            )

    def _tried_depth(self, depth: BagCamera, cameras: list[BagCamera]) -> Source:
        beside = [one for one in colour_candidates(depth, cameras) if self._is_beside(one, depth)]
        tried = [self._tried(_depth_roles(depth, colour)) for colour in beside]
        tried = tried or [self._tried(_depth_roles(depth, None))]
        return min(tried, key=lambda source: source.fault is not None)

    def _is_beside(self, colour: BagCamera, depth: BagCamera) -> bool:
        with suppress(InputError):
            link = self._tree.lookup(colour.frame, depth.frame, 0.0)
            return bool(link[2, 2] > ALIGNED and np.linalg.norm(link[:3, 3]) < SAME_DEVICE_M)
        return False

    def _view(self, camera: BagCamera) -> Array | None:
        """The optical axis in the base frame."""
        with suppress(InputError):
            return self._tree.lookup(self._survey.frames.base, camera.frame, 0.0)[:3, 2]
        return None

    def _diverge(self, left: BagCamera, right: BagCamera) -> bool:
        """Cameras called left and right may be looking out of the robot's two sides."""
        a, b = self._view(left), self._view(right)
        return a is not None and b is not None and bool(a @ b < ALIGNED)

    def _looks_up(self, camera: BagCamera) -> bool:
        view = self._view(camera)
        return view is not None and bool(view[2] > ALIGNED)

    def _aheadness(self, camera: BagCamera) -> float:
        view = self._view(camera)
        return -np.inf if view is None else float(view[0])

    def _tried(self, roles: dict[str, Role]) -> Source:
        """Run a sensor's first messages through an assembler to see whether it works."""
        assembler = self._survey.assembler([Source(roles)])
        readings = Source(roles).readings
        firsts = filter(None, map(self._bag.first, readings))
        all_running_s = max((first.time_s for first in firsts), default=0.0)
        works = None
        with suppress(InputError):
            for message in islice(self._bag.messages(readings, all_running_s), TRIAL_MESSAGES):
                for record in assembler.add(roles[message.topic], message.content):
                    if isinstance(record, Odometry):
                        frame = messages.link_from_odometry(message.content).child
                    else:
                        frame = record.mount.frame
                    base = self._survey.frames.base
                    moves = not self._tree.is_fixed(base, frame or base)
                    works = works or Source(roles, moves, image_fault(record))
                # Only a pair needs more than one record: its images must show which is left.
                is_open = Role.LEFT_IMAGE in roles.values() and not assembler.swap.is_cleared
                if works and (works.fault or not is_open):
                    return works
        if works:
            return replace(works, fault=assembler.swap.fault)
        return Source(roles, True, next(iter(assembler.waiting_for().values()), None))


def _imu_rank(source: Source, reading: Imu | None) -> tuple[int, ...]:
    """Lowest for a complete IMU that is fixed to the base. A camera's may turn with a head.

    By REP 145, imu/data and imu/data_raw differ only in the orientation, which is not used.
    """
    topic = source.readings[0]
    return (
        reading is None,
        not (reading and reading.is_mounted),
        source.moves,
        not (reading and reading.linear_acceleration.any()),
        bool(_CAMERA.search(topic)),
        len(source.roles),
        len(topic),
    )


def _stereo_roles(left: BagCamera, right: BagCamera) -> dict[str, Role]:
    topics = (*matching_images(left, right), left.info, right.info)
    roles = (Role.LEFT_IMAGE, Role.RIGHT_IMAGE, Role.LEFT_INFO, Role.RIGHT_INFO)
    return {topic: role for topic, role in zip(topics, roles, strict=True) if topic}


def _depth_roles(depth: BagCamera, colour: BagCamera | None) -> dict[str, Role]:
    """A CameraInfo that both share counts as the colour camera's."""
    roles = {depth.images[0]: Role.DEPTH_IMAGE, depth.info: Role.DEPTH_INFO}
    if colour:
        roles |= {colour.images[0]: Role.COLOUR_IMAGE, colour.info: Role.COLOUR_INFO}
    return {topic: role for topic, role in roles.items() if topic}


def _ceiling_roles(camera: BagCamera) -> dict[str, Role]:
    # The calibration's K and D describe the raw image.
    image = max(camera.images, key=is_raw_topic)
    return {image: Role.CEILING_IMAGE} | ({camera.info: Role.CEILING_INFO} if camera.info else {})


def _forward_roles(camera: BagCamera) -> dict[str, Role]:
    info = {camera.info: Role.FORWARD_INFO} if camera.info else {}
    return {camera.images[0]: Role.FORWARD_IMAGE} | info


def _last_word(name: str) -> str:
    return name.rpartition("/")[2]
