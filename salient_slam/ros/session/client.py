"""A node's side of the saved map: it loads its own parts, and hands them to the writer."""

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
from salient_slam.ros.launch import graph
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.worker import Worker
from salient_slam.ros.session.state import origin_of

PARAMETERS = {"map": "", "localize": False, "sensors": graph.ARGUMENTS["sensors"].default}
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
class Handover:
    """One node's parts on their way to the writer, or all parts on their way from it."""

    node: str
    number: int
    """Of the request that this answers, 0 for a node's last word; from the writer, the revision."""
    run: str
    """Of the `GraphState` that the node follows."""
    packed: bytes

    def to_message(self) -> UInt8MultiArray:
        message = UInt8MultiArray(data=array.array("B", self.packed))
        labels = (self.node, str(self.number), self.run)
        message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
        return message

    @classmethod
    def from_message(cls, message: UInt8MultiArray) -> "Handover":
        try:
            node, number, run = (dimension.label for dimension in message.layout.dim)
            return cls(node, int(number), run, bytes(message.data))
        except ValueError:
            raise InputError("the message is no part of a map. Publish nothing there") from None


class Keeper:
    """Builds a node's stages from the loaded map, and answers the writer's requests for them."""

    def __init__(self, node: BaseNode, worker: Worker) -> None:
        self._node, self._worker = node, worker
        self.localize = launch_parameter(node, "localize")
        graph.check_localize(launch_parameter(node, "map"), self.localize)
        self.session = starting_map(node)
        self._builders: dict[str, Callable[[Part | None], Saving]] = {}
        self._stages: dict[str, Saving] = {}
        if not self.localize:
            self._parts = node.create_publisher(UInt8MultiArray, graph.MAP_PARTS, DEPTH)
            node.create_subscription(UInt32, graph.MAP_PART_REQUESTS, self._on_request, DEPTH)

    def keep(self, name: str, build: Callable[[Part | None], Stage]) -> Stage:
        """Build a stage from its part of the loaded map, and save it with every later one."""
        stage = _restore(self.session, name, build)
        self._builders[name], self._stages[name] = build, stage
        return stage

    def check(self, session: Session) -> None:
        """Raises InputError unless this node's stages could be built from that map."""
        for name, build in self._builders.items():
            _restore(session, name, build)

    def hand_over_last(self) -> None:
        """Call once the worker has stopped. Ctrl-C ends all nodes at once, so none waits to be
        asked."""
        if not self.localize and self._parts.get_subscription_count():
            self._hand_over(0)
            self._parts.wait_for_all_acked(Duration(seconds=DELIVERY_S))

    def _on_request(self, request: UInt32) -> None:
        self._worker.demand(partial(self._hand_over, request.data))

    def _hand_over(self, request: int) -> None:
        packed = pack({name: stage.save() for name, stage in self._stages.items()})
        state = self._node.graph_state
        handover = Handover(self._node.get_name(), request, state.run if state else "", packed)
        self._parts.publish(handover.to_message())


def starting_map(node: BaseNode) -> Session | None:
    """That of the `map` parameter, unless the node has been built anew with another."""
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
    node.declare_fixed(name, value, graph.ARGUMENTS[name].description)
    return value
