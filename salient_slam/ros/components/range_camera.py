"""The camera that measures range: the stereo pair or, on a robot without one, a depth camera."""

from collections.abc import Collection, Mapping

from salient_slam.io.cameras.frames import DepthSetup
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.inputs import Input

_ROLES = {
    "stereo": (Role.LEFT_IMAGE, Role.LEFT_INFO, Role.RIGHT_IMAGE, Role.RIGHT_INFO),
    "depth": (Role.COLOUR_IMAGE, Role.COLOUR_INFO, Role.DEPTH_IMAGE, Role.DEPTH_INFO),
}


def range_roles(robot_has: Collection[str]) -> tuple[Role, Role, Role, Role]:
    """The camera's topics.

    The first two are the image that landmarks are found in, and its CameraInfo.
    """
    return _ROLES[processes.range_camera(robot_has)]


def note_raw_topics(assembler: SensorAssembler, inputs: Mapping[Role, Input]) -> None:
    """Tell the assembler which images it must rectify, by their names after remapping."""
    raw = {role for role, one in inputs.items() if is_raw_topic(one.topic)}
    assembler.cameras.raw_stereo = Role.LEFT_IMAGE in raw
    assembler.cameras.depth_setup = DepthSetup(Role.DEPTH_IMAGE in raw, Role.COLOUR_IMAGE in raw)
