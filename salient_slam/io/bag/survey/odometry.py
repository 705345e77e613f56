"""Finds the wheel odometry of a bag, on a topic or in TF, and the base frame that it moves."""

import re
from dataclasses import replace

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import Link, frame_name
from salient_slam.io.bag.survey.choices import ODOMETRY_TYPE
from salient_slam.io.bag.survey.sources import Source
from salient_slam.io.bag.survey.surveyor import CAMERA, GROUND_TRUTH, Surveyor, last_word
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.assembler import FOOTPRINT, is_odom_frame
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

_WITHOUT_WHEELS = re.compile(
    r"visual|stereo|rgbd|rtabmap|slam|laser|lidar|rf2o|kiss|(^|[/_])(vi?o|lio|icp)($|[/_])",
    re.IGNORECASE,
)


def find_odometry(surveyor: Surveyor) -> None:
    chosen = surveyor.chosen(Role.ODOMETRY)
    topics = [t for t in chosen or _ranked(surveyor) if surveyor.bag.types[t] == ODOMETRY_TYPE]
    first = surveyor.bag.first(topics[0]) if topics else None
    moved = messages.link_from_odometry(first.content).child if first else ""
    _settle_base(surveyor, moved)
    _join_footprint(surveyor, moved)
    surveyor.survey.choose("odometry", [surveyor.tried({t: Role.ODOMETRY}) for t in topics])
    if not topics and not _find_in_tf(surveyor, chosen) and chosen:
        frames = surveyor.survey.frames
        raise InputError(
            f"--topic names {chosen[0]} for odometry, but it has no moving link from "
            f"'{frames.odom}' to '{frames.base}'. Set frames.odom and frames.base"
        )


def _ranked(surveyor: Surveyor) -> list[str]:
    """What a camera or a laser makes of its own motion comes last: it only repeats that sensor."""
    survey, ranks = surveyor.survey, {}
    for topic in surveyor.bag.topics_of(ODOMETRY_TYPE):
        if GROUND_TRUTH.search(topic):
            survey.notes.append(f"Left out {topic}: by its name it is ground truth, not odometry.")
        elif first := surveyor.bag.first(topic):
            link = messages.link_from_odometry(first.content)
            names = f"{topic}/{link.child}"
            ranks[topic] = (
                bool(CAMERA.search(names) or _WITHOUT_WHEELS.search(names)),
                link.parent != frame_name(survey.frames.odom),
                last_word(link.parent) != "odom",
                last_word(topic) != "odom",
                len(topic),
            )
    return sorted(ranks, key=ranks.__getitem__)


def _settle_base(surveyor: Surveyor, moved: str) -> None:
    """Without a `base_link`, and unless told otherwise, take the frame that plays its part."""
    survey, names = surveyor.survey, sorted(surveyor.tree.names)
    base = survey.frames.base
    if base != FrameSettings().base or base == moved or base in names:
        return
    # Several robots may share a tree, each with a prefix of its own.
    names.sort(key=lambda name: name.rpartition("/")[0] != moved.rpartition("/")[0])
    candidates = [name for name in names if last_word(name) == base] + [moved]
    candidates += [name for name in names if last_word(name) == FOOTPRINT]
    if stand_in := next(filter(None, candidates), None):
        survey.frames = replace(survey.frames, base=stand_in)
        survey.notes.append(f"There is no frame '{base}', so poses are those of '{stand_in}'.")
        surveyor.tree = survey.assembler([]).tree


def _join_footprint(surveyor: Surveyor, moved: str) -> None:
    """Without /tf_static, the wheels' base_footprint is cut off from the base. They coincide."""
    survey, tree = surveyor.survey, surveyor.tree
    base = frame_name(survey.frames.base)
    footprints = [name for name in sorted(tree.names) if last_word(name) == FOOTPRINT]
    footprint = moved or next(iter(footprints), "")
    if last_word(footprint) != FOOTPRINT or base not in tree.names:
        return
    root = tree.lineage(base)[-1]
    if tree.are_linked(footprint, base) or not tree.is_fixed(root, base):
        return
    pose = tree.lookup(base, root, 0.0)
    link = Link(0.0, footprint, root, pose[:3, 3].tolist(), se3.quaternion(pose).tolist())
    survey.stand_ins.append(link)
    tree.add(link, static=True)
    survey.warnings["base frame"] = (
        f"TF has no link from '{footprint}' to '{base}', so they are taken to coincide. "
        "Publish the link on /tf_static (robot_state_publisher), and record that topic in bags"
    )


def _find_in_tf(surveyor: Surveyor, chosen: list[str]) -> bool:
    survey, tree = surveyor.survey, surveyor.tree
    frames = survey.frames
    for frame in tree.lineage(frames.base)[1:]:
        if is_odom_frame(frame, frames.odom) and not tree.is_fixed(frame, frames.base):
            survey.frames = replace(frames, odom=frame)
            topics = chosen or [t for t, role in survey.tf_roles.items() if role is Role.TF]
            survey.sources["odometry"] = Source(dict.fromkeys(topics, Role.TF), True)
            return True
    return False
