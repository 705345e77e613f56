"""Lets `ekf_slam` report dead nodes, and a second publisher of `map -> odom`."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from salient_slam.io.diagnostics.graph_checks import (
    HeartbeatWatch,
    LinkConflictWatch,
    link_conflict,
)
from salient_slam.io.sensors.messages import links_from_tf
from salient_slam.ros import names
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.polled_node import PolledNode

DEPTH = 50
TF_SAMPLE_PERIOD_S = 3.0
"""Reading all of /tf would be costly, so only its latest `DEPTH` messages are read this often."""
UNDISCOVERED = "_NODE_NAME_UNKNOWN_"


class SystemMonitor:
    """Its messages wait in DDS until `problems` is called, and so never delay the pose."""

    def __init__(self, node: Node) -> None:
        self._node, self._reader = node, PolledNode(node, "monitor")
        self._heartbeats, self._links = HeartbeatWatch(), LinkConflictWatch()
        self._received, self._sampled_at, self._is_sampling = 0, -math.inf, False
        lossy = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._subscribe(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 2 * DEPTH)
        self._subscribe(TFMessage, names.TF, self._on_tf, lossy, Gate(lambda: self._is_sampling))
        self._static = self._subscribe_to_static_tf()
        self._static_publishers = 0

    def note_sent(self, link: TransformStamped) -> None:
        """Call before each `map -> odom` is published, from any thread."""
        (sent,) = links_from_tf(TFMessage(transforms=[link]))
        self._links.note_sent(sent, time.monotonic())

    def problems(self) -> dict[str, str]:
        """Call it on the executor, about once a second."""
        now = time.monotonic()
        self._is_sampling = now - self._sampled_at >= TF_SAMPLE_PERIOD_S
        if self._is_sampling:
            self._sampled_at = now
        self._forget_withdrawn_links()
        self._reader.poll(lambda: self._received, limit=4 * DEPTH)
        problems = self._heartbeats.faults(now)
        if conflict := self._links.conflict(now):
            link, is_static = conflict
            suspects = other_publishers(self._node, names.TF_STATIC if is_static else names.TF)
            problems["TF"] = link_conflict(link.parent, link.child, suspects)
        return problems

    def close(self) -> None:
        self._reader.destroy_node()

    def _subscribe(
        self,
        message_type: Any,
        topic: str,
        receive: Callable[[Any], None],
        qos: QoSProfile | int,
        gate: Gate | None = None,
    ) -> Subscription:
        def count_and_receive(message: Any) -> None:
            self._received += 1
            receive(message)

        resolved = self._node.resolve_topic_name(topic)
        return self._reader.create_subscription(
            message_type, resolved, count_and_receive, qos, callback_group=gate
        )

    def _subscribe_to_static_tf(self) -> Subscription:
        return self._subscribe(TFMessage, names.TF_STATIC, self._on_static_tf, latched(DEPTH))

    def _forget_withdrawn_links(self) -> None:
        """When a static publisher ends, a new subscription gets the links of those that remain."""
        publishers = self._reader.count_publishers(self._static.topic_name)
        if publishers < self._static_publishers:
            self._links.forget_static()
            self._reader.destroy_subscription(self._static)
            self._static = self._subscribe_to_static_tf()
        self._static_publishers = publishers

    def _on_report(self, report: DiagnosticArray) -> None:
        for name, _ in own_statuses(report, self._node.get_namespace()):
            if name != self._node.get_name():
                self._heartbeats.hear(name, time.monotonic())

    def _on_tf(self, message: TFMessage) -> None:
        self._links.hear(links_from_tf(message), time.monotonic())

    def _on_static_tf(self, message: TFMessage) -> None:
        self._links.hear_static(links_from_tf(message))


def own_statuses(report: DiagnosticArray, namespace: str) -> Iterator[tuple[str, DiagnosticStatus]]:
    """Those of this package's nodes in the namespace, each with its node's name."""
    for status in report.status:
        its_namespace, _, name = status.name.rpartition("/")
        if f"/{its_namespace}" == namespace and status.hardware_id == names.PACKAGE:
            yield name, status


def other_publishers(node: Node, topic: str) -> set[str]:
    """The nodes that publish a topic. One of the node's own name may be its dead predecessor."""
    own = node.get_name(), node.get_namespace()
    return {
        one.node_name
        for one in node.get_publishers_info_by_topic(topic)
        if (one.node_name, one.node_namespace) != own and one.node_name != UNDISCOVERED
    }
