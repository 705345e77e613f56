"""Finds the lasers of a bag: one topic for each device, or else a 3D lidar's clouds."""

import math
import re

from salient_slam.core.geometry.frames import frame_name
from salient_slam.io.bag.survey.choices import CLOUD_TYPE, SCAN_TYPE
from salient_slam.io.bag.survey.sources import Source
from salient_slam.io.bag.survey.surveyor import CAMERA, Surveyor, last_word
from salient_slam.io.sensors.roles import Role

LEVEL = math.cos(math.radians(10))
"""A second laser that is tilted further watches the floor."""

_MERGED = re.compile("merge|multi|combine|fuse|virtual", re.IGNORECASE)
_NO_LIDAR = re.compile(
    "depth|stereo|rgb|optical|radar|sonar|bump|cliff|map|voxel|slam/|obstacle|ground|registered",
    re.IGNORECASE,
)


def find_lasers(surveyor: Surveyor) -> None:
    chosen = surveyor.chosen(Role.SCAN)
    tried = _tried(surveyor, chosen or surveyor.bag.topics_of(SCAN_TYPE))
    if not chosen and all(one.fault or _is_derived(surveyor, t) for t, one in tried.items()):
        tried = _tried(surveyor, _lidar_topics(surveyor)) | tried
    working = [topic for topic, source in tried.items() if not source.fault]
    if not working or (chosen and len(working) < len(tried)):
        faulty = [source for source in tried.values() if source.fault]
        surveyor.survey.choose("laser", faulty)
        return
    used = working if chosen else _one_for_each_device(surveyor, working)
    together = Source(
        dict.fromkeys(used, Role.SCAN),
        any(tried[topic].moves for topic in used),
        warnings={where: text for t in used for where, text in tried[t].warnings.items()},
    )
    surveyor.survey.take("laser", together, [topic for topic in tried if topic not in used])


def may_be_lidar(name: str) -> bool:
    return not (CAMERA.search(name) or _NO_LIDAR.search(name))


def _tried(surveyor: Surveyor, topics: list[str]) -> dict[str, Source]:
    ranked = sorted(topics, key=lambda t: (last_word(t) != "scan", "front" not in t, len(t)))
    return {topic: surveyor.tried({topic: Role.SCAN}) for topic in ranked}


def _is_derived(surveyor: Surveyor, topic: str) -> bool:
    """Whether, by its name or its frame's, it comes from something other than a lidar."""
    return not may_be_lidar(f"{topic} {surveyor.frame_on(topic)}")


def _lidar_topics(surveyor: Surveyor) -> list[str]:
    """A cloud in a frame that the robot moves through is a map."""
    frames, tree = surveyor.survey.frames, surveyor.tree
    worlds = {frame for frame in tree.lineage(frames.base) if not tree.is_fixed(frame, frames.base)}
    worlds |= {"", "world", frame_name(frames.map), frame_name(frames.odom)}
    return [
        topic
        for topic in surveyor.bag.topics_of(CLOUD_TYPE)
        if surveyor.frame_on(topic) not in worlds and not _is_derived(surveyor, topic)
    ]


def _one_for_each_device(surveyor: Surveyor, topics: list[str]) -> list[str]:
    """Topics of one frame are one laser's, raw and filtered. A merged scan repeats the others."""
    by_frame: dict[str, str] = {}
    for topic in topics:
        by_frame.setdefault(surveyor.frame_on(topic), topic)
    devices = {
        frame: topic
        for frame, topic in by_frame.items()
        if not _is_derived(surveyor, topic) and _is_level(surveyor, frame)
    }
    merged = [topic for frame, topic in devices.items() if _MERGED.search(f"{topic} {frame}")]
    own = {
        frame: topic
        for frame, topic in devices.items()
        if topic not in merged and frame != frame_name(surveyor.survey.frames.base)
    }
    # Without their mounts, the merged scan is worth more than its parts.
    are_placed = all(surveyor.pose_of(frame) is not None for frame in own)
    if len(own) >= 2 and are_placed:
        return list(own.values())
    return merged[:1] or list(devices.values()) or topics[:1]


def _is_level(surveyor: Surveyor, frame: str) -> bool:
    pose = surveyor.pose_of(frame)
    return pose is None or bool(abs(pose[2, 2]) > LEVEL)
