"""A node's inputs: each reads the best of the topics that carry it, and notices silence."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, LaserScan, PointCloud2

from salient_slam.io.diagnostics.stream_checks import SILENCE_S as SILENCE_S
from salient_slam.io.diagnostics.stream_checks import StreamWatch, similar_topics
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.runtime.subscription import AdaptiveSubscription

FALL_BACK_S = 2.0
"""How long the preferred topic has for its first message before the others are tried too."""
OVERLAP_S = 1.0
"""After a switch, the new topic may repeat this much of what the old one has brought."""

_ALSO_READ_AS = {Image: (CompressedImage,), LaserScan: (PointCloud2,)}


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and a late subscriber still gets the last `depth` messages."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def published_topics(node: Node) -> dict[str, str]:
    """The type of each topic that has a publisher."""
    published = {}
    for topic, types in node.get_topic_names_and_types():
        if node.count_publishers(topic):
            # The types include the subscribers'. Only then ask, as that call remaps the name.
            publishers = node.get_publishers_info_by_topic(topic) if len(types) > 1 else []
            published[topic] = publishers[0].topic_type if publishers else types[0]
    return published


def is_remapped(node: Node, name: str) -> bool:
    return bool(node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True))


class Input:
    """One stream of messages, from a topic or from those below it that carry the same data.

    An image may come as `.../compressed`, and an IMU as `.../data`. An advertised topic need not
    send: image_transport advertises them all. So the preferred one is always subscribed, and each
    other while no better one is heard. A scan may be a PointCloud2, and a second laser's scans
    come with the first one's.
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
        suffixes: Sequence[str] | None = None,
    ) -> None:
        """A `continuous` topic is a fault when it pauses, any other only if it has no publisher.

        With a `reader`, that node holds the subscriptions; it must have no remapping rules.
        `suffixes` name the topics to read, best first, and "" is `topic` itself.
        """
        self.topic = node.resolve_topic_name(topic)
        self.received = 0
        self.continuous = continuous
        self.stream = StreamWatch()
        """The stamps of a sensor's messages."""
        self._node, self._receive, self._type = node, receive, message_type
        self._is_watched = continuous or message_type is CameraInfo
        self._sources: list[AdaptiveSubscription] = []
        for rank, suffix in enumerate(suffixes or _usual_suffixes(message_type, topic)):
            name, types = topic, (message_type, *_ALSO_READ_AS.get(message_type, ()))
            if suffix:
                # It follows the topic's remapping, unless it has a rule of its own.
                name = f"{topic if is_remapped(node, f'{topic}/{suffix}') else self.topic}/{suffix}"
                types = types[-1:]
            if reader:
                name = node.resolve_topic_name(name)
            hear = partial(self._on_message, rank)
            self._sources.append(
                AdaptiveSubscription(
                    reader or node, name, types, hear, depth, not continuous, group
                )
            )
        self._second: Input | None = None
        if topic == names.SCAN and node.resolve_topic_name(names.SECOND_SCAN) != self.topic:
            self._second = Input(node, LaserScan, names.SECOND_SCAN, receive, depth, False, group)
        self._started_at = self._alive_at = time.monotonic()
        self._rank, self._heard_at = 0, -math.inf
        """Of the source that was heard last."""
        self._stamp = self._stamp_at_switch = -math.inf
        self.connect()

    @property
    def publishers(self) -> int:
        return sum(source.publishers for source in self._sources)

    @property
    def is_published(self) -> bool:
        return any(source.is_published for source in self._sources)

    def connect(self) -> None:
        """Adapt the subscriptions to the publishers and to what is heard. Call it periodically."""
        if self._second:
            self._second.connect()
        now, is_better_published = time.monotonic(), False
        for rank, source in enumerate(self._sources):
            source.look_for_publishers()
            if now - self._heard_at < SILENCE_S:
                is_wanted = rank <= self._rank
            else:
                is_best = source.is_published and not is_better_published
                is_wanted = not rank or is_best or now - self._started_at > FALL_BACK_S
            if is_wanted:
                source.open()
            else:
                source.close()
            is_better_published |= source.is_published
        if self.is_published and not self.continuous:
            self._alive_at = now

    def close(self) -> None:
        """Unsubscribe, until `connect` is called again."""
        if self._second:
            self._second.close()
        for source in self._sources:
            source.close()

    def silence(self) -> str | None:
        """The cause and the fix, if the topic has been silent for too long."""
        if time.monotonic() - self._alive_at < SILENCE_S:
            return None
        for source in self._sources:  # A busy node may not have called `connect` for long.
            source.look_for_publishers()
        if not self.is_published:
            wanted, existing = self._type.__name__, published_topics(self._node)
            how = ", raw or compressed" if self._type is Image else ""
            if self.topic in existing:
                how = f" as {wanted}, only as {existing[self.topic]}"
            similar = similar_topics(self.topic, wanted, existing)
            return f"nothing publishes it{how}. Start its source, or remap the topic{similar}"
        if self.received:
            return "its messages have stopped. Check the node that publishes it"
        return "it has a publisher, but no message has come. Check that node"

    def _on_message(self, rank: int, message: Any) -> None:
        now = time.monotonic()
        if rank > self._rank and now - self._heard_at < SILENCE_S:
            return
        if rank != self._rank:
            self._rank, self._stamp_at_switch = rank, self._stamp
            if self._type is Image:
                why = f", as {self._sources[0].topic} sends nothing" if rank else ""
                self._node.get_logger().info(f"Reading {self._sources[rank].topic}{why}")
        self._heard_at = self._alive_at = now
        if hasattr(message, "header"):
            self._stamp = stamp_of(message)
            if 0 <= self._stamp_at_switch - self._stamp < OVERLAP_S:
                return
            if self._is_watched:
                self.stream.hear(self._stamp, self._node.get_clock().now().nanoseconds / 1e9)
        self.received += 1
        self._receive(message)


def _usual_suffixes(message_type: Any, topic: str) -> Sequence[str]:
    if message_type is Image:
        return names.image_suffixes(topic)
    return ("", *names.IMU_ALTERNATIVES) if message_type is Imu else ("",)
