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
from salient_slam.io.session import load_session
from salient_slam.io.session_format import pack
from salient_slam.nodes import graph
from salient_slam.nodes.base import BaseNode
from salient_slam.nodes.worker import Worker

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
    """One node's parts on their way to the writer."""

    node: str
    request: int
    """The one that this answers; 0 for a node's last word."""
    origin: str
    """Tells the map that the node loaded. Parts that grew from different maps do not fit."""
    packed: bytes

    def to_message(self) -> UInt8MultiArray:
        message = UInt8MultiArray(data=array.array("B", self.packed))
        labels = (self.node, str(self.request), self.origin)
        message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
        return message

    @classmethod
    def from_message(cls, message: UInt8MultiArray) -> "Handover":
        try:
            node, request, origin = (dimension.label for dimension in message.layout.dim)
            return cls(node, int(request), origin, bytes(message.data))
        except ValueError:
            raise InputError("the message is no part of a map. Publish nothing there") from None


class Keeper:
    """Builds a node's stages from the loaded map, and answers the writer's requests for them."""

    def __init__(self, node: BaseNode, worker: Worker) -> None:
        self._node, self._worker = node, worker
        path, self.localize = (launch_parameter(node, name) for name in ("map", "localize"))
        graph.check_localize(path, self.localize)
        self.session = load_session(Path(path).expanduser()) if path else None
        self.origin = self.session.fingerprint.hex() if self.session else ""
        self._stages: dict[str, Saving] = {}
        if not self.localize:
            self._parts = node.create_publisher(UInt8MultiArray, graph.MAP_PARTS, DEPTH)
            node.create_subscription(UInt32, graph.MAP_PART_REQUESTS, self._on_request, DEPTH)

    def keep(self, name: str, build: Callable[[Part | None], Stage]) -> Stage:
        """Build a stage from its part of the loaded map, and save it with every later one."""
        if self.session is None:
            stage = build(None)
        else:
            try:
                stage = restore(self.session.parts, name, build)
            except PartError as error:
                raise InputError(f"{self.session.path}: {error}") from None
        self._stages[name] = stage
        return stage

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
        handover = Handover(self._node.get_name(), request, self.origin, packed)
        self._parts.publish(handover.to_message())


def launch_parameter(node: BaseNode, name: str) -> Any:
    default = PARAMETERS[name]
    value = node.get_parameter_or(name, Parameter(name, value=default)).value
    if type(value) is not type(default):
        raise SettingsError(f"{name} must be {_WANTED[name]}, not {value!r}")
    node.declare_fixed(name, value, graph.ARGUMENTS[name].description)
    return value
