"""Subscriptions that adapt to their publisher, and notice when it falls silent."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, LaserScan, PointCloud2

from salient_slam.io.diagnostics.stream_checks import SILENCE_S as SILENCE_S
from salient_slam.io.diagnostics.stream_checks import StreamWatch, similar_topics
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names

RECHECK_S = 3.0
"""One publisher may take another's place between two counts."""


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and a late subscriber still gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def published_topics(node: Node) -> dict[str, str]:
    """The type of each topic that has a publisher."""
    return {
        topic: publishers[0].topic_type
        for topic, _ in node.get_topic_names_and_types()
        if (publishers := node.get_publishers_info_by_topic(topic))
    }


class _Source(NamedTuple):
    topic: str
    message_type: Any
    reliable: bool
    latched: bool


class Input:
    """One topic, subscribed with the reliability and durability of its publishers.

    Neither fixed choice works: a reliable subscriber hears nothing of a best-effort publisher,
    and a best-effort one loses most large images. An image may come as `.../compressed` instead,
    and a scan as a PointCloud2. A second laser's scans come with the first one's.
    """

    def __init__(
        self,
        node: Node,
        message_type: Any,
        topic: str,
        receive: Callable[[Any], None],
        depth: int,
        continuous: bool,
        group: CallbackGroup | None = None,
        reader: Node | None = None,
    ) -> None:
        """A `continuous` topic is a fault when it pauses, any other only if it has no publisher.

        With a `reader`, that node holds the subscription.
        """
        self._reader = reader or node
        self.topic = node.resolve_topic_name(topic)
        self.received = 0
        self.continuous = continuous
        self.is_published = False
        self.publishers = 0
        self.stream = StreamWatch()
        """The stamps of a sensor's messages."""
        self._node, self._receive, self._depth, self._group = node, receive, depth, group
        self._is_watched = continuous or message_type is CameraInfo
        self._forms = [(self.topic, message_type)]
        if message_type is Image:
            self._forms.append((f"{self.topic}/{names.transport(topic)}", CompressedImage))
        elif message_type is Imu:
            self._forms += [(f"{self.topic}/{name}", Imu) for name in names.IMU_ALTERNATIVES]
        elif message_type is LaserScan:
            self._forms.append((self.topic, PointCloud2))
        self._second: Input | None = None
        if topic == names.SCAN and node.resolve_topic_name(names.SECOND_SCAN) != self.topic:
            self._second = Input(node, LaserScan, names.SECOND_SCAN, receive, depth, False, group)
        self._subscription: Any = None
        self._source: _Source | None = None
        self._heard_at = time.monotonic()
        self._offer: _Source | None = None
        self._asked_at = -math.inf

    def connect(self) -> None:
        """Subscribe, or resubscribe, to match the current publishers. Call it periodically."""
        if self._second:
            self._second.connect()
        # Counting is cheap; asking for their QoS is not.
        publishers, now = sum(map(self._node.count_publishers, dict(self._forms))), time.monotonic()
        if publishers != self.publishers or now - self._asked_at > RECHECK_S:
            self.publishers, self._asked_at, self._offer = publishers, now, self._find_source()
        source = self._offer
        self.is_published = source is not None
        if source and not self.continuous:
            self._heard_at = now
        if source is None or source == self._source:
            return
        if self._subscription is not None:
            self._reader.destroy_subscription(self._subscription)
        self._source = source
        qos = latched(self._depth) if source.latched else QoSProfile(depth=self._depth)
        if not source.reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._reader.create_subscription(
            source.message_type,
            source.topic,
            self._on_message,
            qos,
            callback_group=self._group,
        )

    def silence(self) -> str | None:
        """The cause and the fix, if the topic has been silent for too long."""
        if time.monotonic() - self._heard_at < SILENCE_S:
            return None
        if not self.is_published:
            wanted, existing = self._forms[0][1].__name__, published_topics(self._node)
            how = ", raw or compressed" if wanted == "Image" else ""
            if self.topic in existing:
                how = f" as {wanted}, only as {existing[self.topic]}"
            similar = similar_topics(self.topic, wanted, existing)
            return f"nothing publishes it{how}. Start its source, or remap the topic{similar}"
        if self.received:
            return "its messages have stopped. Check the node that publishes it"
        return "it has a publisher, but no message has come. Check that node"

    def _find_source(self) -> _Source | None:
        for topic, message_type in self._forms:
            offers = [
                publisher.qos_profile
                for publisher in self._node.get_publishers_info_by_topic(topic)
                if publisher.topic_type.endswith(f"/{message_type.__name__}")
            ]
            if offers:
                return _Source(
                    topic,
                    message_type,
                    all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers),
                    all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers),
                )
        return None

    def _on_message(self, message: Any) -> None:
        self.received += 1
        self._heard_at = time.monotonic()
        if self._is_watched and hasattr(message, "header"):
            self.stream.hear(stamp_of(message), self._node.get_clock().now().nanoseconds / 1e9)
        self._receive(message)
