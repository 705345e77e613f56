"""Subscriptions that adapt to their publisher, and notice when it falls silent."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from salient_slam.nodes import graph

SILENCE_S = 5.0
"""Longer than discovery takes, and than any working sensor pauses."""


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and a late subscriber still gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Source(NamedTuple):
    topic: str
    reliable: bool
    latched: bool


class Input:
    """One topic, subscribed with the reliability and durability of its publishers.

    Neither fixed choice works: a reliable subscriber hears nothing of a best-effort publisher,
    and a best-effort one loses most large images. An image may come as `.../compressed` instead.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        receive: Callable[[Any], None],
        depth: int,
        continuous: bool,
    ) -> None:
        """A `continuous` topic is at fault when it pauses; any other only without a publisher."""
        self.topic = node.resolve_topic_name(topic)
        self.received = 0
        self._node, self._receive, self._depth, self._continuous = node, receive, depth, continuous
        self._types = {self.topic: message_type}
        if message_type is Image:
            self._types[f"{self.topic}/{graph.transport(topic)}"] = CompressedImage
        self._subscription: Any = None
        self._source: _Source | None = None
        self._published = False
        self._heard_at = time.monotonic()

    def connect(self) -> None:
        """Follow the publishers as they come and go. Call it often."""
        source = self._find_source()
        self._published = source is not None
        if source and not self._continuous:
            self._heard_at = time.monotonic()
        if source is None or source == self._source:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._source = source
        qos = latched(self._depth) if source.latched else QoSProfile(depth=self._depth)
        if not source.reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.create_subscription(
            self._types[source.topic], source.topic, self._on_message, qos
        )

    def silence(self) -> str | None:
        """The cause and the mend, if the topic has been silent for too long."""
        if time.monotonic() - self._heard_at < SILENCE_S:
            return None
        if not self._published:
            either = ", raw or compressed" if len(self._types) > 1 else ""
            return f"nothing publishes it{either}. Start its source, or remap the topic"
        if self.received:
            return "its messages have stopped. Check the node that publishes it"
        return "it has a publisher, but no message has come. Check that node"

    def _find_source(self) -> _Source | None:
        for topic, message_type in self._types.items():
            offers = [
                publisher.qos_profile
                for publisher in self._node.get_publishers_info_by_topic(topic)
                if publisher.topic_type.endswith(f"/{message_type.__name__}")
            ]
            if offers:
                return _Source(
                    topic,
                    all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers),
                    all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers),
                )
        return None

    def _on_message(self, message: Any) -> None:
        self.received += 1
        self._heard_at = time.monotonic()
        self._receive(message)
