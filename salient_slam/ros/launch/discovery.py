"""Finds a live robot's sensors by the rules that find a bag's, and prints them as JSON.

    python3 -m salient_slam.ros.launch.discovery --ros-args ...

The ROS arguments are those that the nodes will get. A sensor topic that they remap is kept.
"""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from rclpy.node import Node

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.io.bag.recording import Recording
from salient_slam.io.bag.survey import survey_bag
from salient_slam.io.bag.survey.choices import types_for
from salient_slam.io.bag.survey.image_topics import without_transport
from salient_slam.io.bag.survey.sources import SENSORS, Source, Survey
from salient_slam.io.config.settings_values import with_values
from salient_slam.io.sensors.roles import Role
from salient_slam.ros import names
from salient_slam.ros.launch.discovery_sample import GraphSampler
from salient_slam.ros.runtime.inputs import is_remapped
from salient_slam.ros.runtime.lean_node import HiddenNode
from salient_slam.ros.runtime.process import run_tool
from salient_slam.ros.runtime.stage import SENSOR_TOPICS
from salient_slam.settings import FrameSettings, Settings

DURATIONS_S = {"settle_s": 3.0, "timeout_s": 15.0}
"""Parameters. DDS repeats a lost announcement after 3 s."""

_ROLES = {topic: role for role, (_, topic, _) in SENSOR_TOPICS.items()}
_ROLES[names.SECOND_SCAN] = Role.SCAN


@dataclass
class Findings:
    sensors: list[str] = field(default_factory=list)
    """As the launch argument of that name takes them."""
    remaps: dict[str, str] = field(default_factory=dict)
    """The robot's topic for each of ours."""
    parameters: dict[str, str] = field(default_factory=dict)
    """The frames that differ from the settings."""
    notes: list[str] = field(default_factory=list)
    silent: list[str] = field(default_factory=list)
    """Topics that were advertised but sent nothing, and so are worth another look."""


def discover(node: Node) -> Findings:
    """For the namespace, remapping rules and parameters of `node`."""
    named = {ours: node.resolve_topic_name(ours) for ours in _ROLES if is_remapped(node, ours)}
    tf = {ours: node.resolve_topic_name(ours) for ours in (names.TF, names.TF_STATIC)}
    frames, durations_s = _frames(node), _durations_s(node)
    listener = HiddenNode(node, "sample")
    try:
        sampler = GraphSampler(listener, tf, named.values())
        sample = sampler.sample(**durations_s)
    finally:
        listener.destroy_node()

    # It is no forward camera, and `sensors:=ptz` would let the nodes move the robot.
    has_ptz = bool(sample.types.pop(ptz := node.resolve_topic_name(names.PTZ_IMAGE), None))
    findings = find_sensors(sample, frames, named, sampler.tf)
    findings.remaps |= {ours: topic for ours, topic in sampler.tf.items() if topic != tf[ours]}
    findings.silent = sampler.silent
    if has_ptz:
        findings.notes.append(f"{ptz} is used only with ptz among the sensors.")
    findings.notes += [f"{topic} has a publisher, but sent nothing." for topic in sampler.silent]
    findings.notes += [
        f"Left out the robot in {namespace}, which has its own TF: namespace:="
        f"{namespace.strip('/')} runs on it."
        for namespace in sampler.other_robots
    ]
    return findings


def find_sensors(
    sample: Recording, frames: FrameSettings, named: Mapping[str, str], tf: Mapping[str, str]
) -> Findings:
    """`named` and `tf` give the robot's topics for some of ours."""
    trees = {Role.TF: tf[names.TF], Role.TF_STATIC: tf[names.TF_STATIC]}
    choices = {role: [topic] for role, topic in trees.items() if topic in sample.types}
    findings = Findings()
    for ours, theirs in named.items():
        role, topic = _ROLES[ours], without_transport(theirs)
        if sample.types.get(topic) in types_for(role):
            choices.setdefault(role, []).append(topic)
        else:
            findings.notes.append(f"Heard no {role.value.replace('_', ' ')} on {theirs}.")
    try:
        survey = survey_bag(sample, frames, choices)
    except InputError:
        if not choices.keys() & {Role.LEFT_IMAGE, Role.RIGHT_IMAGE}:
            raise
        raise SettingsError(
            "only one image of a stereo pair is named and heard, and its partner is not clear. "
            "Name both"
        ) from None

    for sensor, source in survey.sources.items():
        if reason := _why_unused(survey, sensor):
            findings.notes.append(f"Left out the {SENSORS[sensor]} on {source.label}: {reason}.")
            continue
        fault = f", but {source.fault}" if source.fault else ""
        findings.notes.append(f"Found the {SENSORS[sensor]} on {source.label}{fault}.")
        findings.remaps |= _remaps(source)
        if sensor not in ("odometry", "imu"):
            findings.sensors.append(sensor)
    findings.remaps |= named
    findings.notes += survey.notes
    findings.notes += [f"Warning on {where}: {text}." for where, text in survey.warnings.items()]
    for name in ("base", "odom"):
        if (frame := getattr(survey.frames, name)) != getattr(frames, name):
            findings.parameters[f"frames.{name}"] = frame
    return findings


def _why_unused(survey: Survey, sensor: str) -> str | None:
    """Other faulty sensors are used, so that their nodes report the fault until it is fixed."""
    source = survey.sources[sensor]
    if sensor in ("stereo", "depth") and sensor != survey.range_camera:
        return f"the {SENSORS[survey.range_camera]} is used"
    if sensor == "depth" and not source.depth_setup.has_colour:
        return "the nodes need a camera beside it"
    return source.fault if sensor == "forward" else None


def _remaps(source: Source) -> dict[str, str]:
    remaps: dict[str, str] = {}
    for theirs, role in source.roles.items():
        free = [ours for ours, one in _ROLES.items() if one is role and ours not in remaps]
        remaps |= dict.fromkeys(free[:1], theirs)
    return remaps


def _frames(node: Node) -> FrameSettings:
    given = [f"frames.{name}" for name in node.get_parameters_by_prefix("frames")]
    return with_values(Settings(), {name: node.get_parameter(name).value for name in given}).frames


def _durations_s(node: Node) -> dict[str, float]:
    durations: dict[str, Any] = {
        name: node.get_parameter(name).value if node.has_parameter(name) else default
        for name, default in DURATIONS_S.items()
    }
    for name, value in durations.items():
        if type(value) not in (int, float) or not value > 0:
            raise SettingsError(f"{name} must be a number of seconds above 0, not {value!r}")
    return durations


def main() -> int:
    return run_tool("discovery", lambda node: print(json.dumps(asdict(discover(node)))))


if __name__ == "__main__":
    sys.exit(main())
