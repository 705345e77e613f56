"""A node's side of the saved map: it loads its own parts, and sends them to the map writer."""

import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.duration import Duration
from rclpy.parameter import Parameter
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray, UInt32

from salient_slam.core.arrays import Part
from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.parts import PartError, Saving, Stage, restore
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import Session, load_session
from salient_slam.ros import names
from salient_slam.ros.launch import processes
from salient_slam.ros.launch.arguments import ARGUMENTS
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.worker import Worker
from salient_slam.ros.session.state import origin_of

PARAMETERS = {"map": "", "localize": False, "sensors": ARGUMENTS["sensors"].default}
"""Named as the launch arguments are, and with these defaults."""
_WANTED = {
    "map": "the name of a file",
    "localize": "true or false",
    "sensors": "names separated by commas",
}
DEPTH = 10
DELIVERY_S = 2.0
"""How long a node that ends waits for the writer to receive its parts."""


@dataclass(frozen=True)
class PartsMessage:
    """One node's parts of the map, sent to the writer; or a snapshot of all parts, sent by it."""

    node: str
    number: int
    """The request that this answers, or 0 at a node's shutdown. In a snapshot, the revision."""
    run: str
    """`SessionState.run`, as the sender knows it."""
    packed: bytes

    def to_message(self) -> UInt8MultiArray:
        message = UInt8MultiArray(data=array.array("B", self.packed))
        labels = (self.node, str(self.number), self.run)
        message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
        return message

    @classmethod
    def from_message(cls, message: UInt8MultiArray) -> "PartsMessage":
        try:
            node, number, run = (dimension.label for dimension in message.layout.dim)
            return cls(node, int(number), run, bytes(message.data))
        except ValueError:
            raise InputError("the message is no part of a map. Publish nothing there") from None


class SessionClient:
    """Builds a node's stages from the loaded map, and sends their state when the writer asks."""

    def __init__(self, node: BaseNode, worker: Worker) -> None:
        self._node, self._worker = node, worker
        self.localize = launch_parameter(node, "localize")
        processes.check_localize(launch_parameter(node, "map"), self.localize)
        self.session = starting_map(node)
        self._builders: dict[str, Callable[[Part | None], Saving]] = {}
        self._stages: dict[str, Saving] = {}
        if not self.localize:
            self._parts = node.create_publisher(UInt8MultiArray, names.MAP_PARTS, DEPTH)
            node.create_subscription(UInt32, names.MAP_PART_REQUESTS, self._on_request, DEPTH)

    def register(self, name: str, build: Callable[[Part | None], Stage]) -> Stage:
        """Build a stage from its part of the loaded map, and include it in every later save."""
        stage = _restore(self.session, name, build)
        self._builders[name], self._stages[name] = build, stage
        return stage

    def check(self, session: Session) -> None:
        """Raises InputError unless this node's stages could be built from that map."""
        for name, build in self._builders.items():
            _restore(session, name, build)

    def send_final_parts(self) -> None:
        """Send the parts unasked, as Ctrl-C ends all nodes at once. Stop the worker first."""
        if not self.localize and self._parts.get_subscription_count():
            self._send_parts(0)
            self._parts.wait_for_all_acked(Duration(seconds=DELIVERY_S))

    def _on_request(self, request: UInt32) -> None:
        self._worker.submit_urgent(partial(self._send_parts, request.data))

    def _send_parts(self, request: int) -> None:
        packed = pack({name: stage.save() for name, stage in self._stages.items()})
        state = self._node.session_state
        sent = PartsMessage(self._node.get_name(), request, state.run if state else "", packed)
        self._parts.publish(sent.to_message())


def starting_map(node: BaseNode) -> Session | None:
    """The map that the `map` parameter names or, if the node was rebuilt, the one it was given."""
    if node.start:
        session = node.start.session
    else:
        path = node.get_parameter_or("map", Parameter("map", value="")).value
        session = load_session(Path(str(path)).expanduser()) if path else None
    node.map_origin = origin_of(session)
    return session


def _restore(session: Session | None, name: str, build: Callable[[Part | None], Stage]) -> Stage:
    if session is None:
        return build(None)
    try:
        return restore(session.parts, name, build)
    except PartError as error:
        raise InputError(f"{session.path}: {error}") from None


def launch_parameter(node: BaseNode, name: str) -> Any:
    default = PARAMETERS[name]
    value = node.get_parameter_or(name, Parameter(name, value=default)).value
    if type(value) is not type(default):
        raise SettingsError(f"{name} must be {_WANTED[name]}, not {value!r}")
    node.declare_fixed(name, value, ARGUMENTS[name].description)
    return value
