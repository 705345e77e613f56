"""A subscription that exists before its publishers are known, and then adapts to them."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

RECHECK_S = 3.0
"""One publisher may take another's place between two counts."""
TYPE_CHANGE_TURNS, RETRY_TURNS = 2, 15
"""Calls of `open` to sit out. Fast DDS allows a process one type on a topic, so all its nodes and
its executor must first let go of the old one."""


class _Offer(NamedTuple):
    message_type: Any
    reliability: ReliabilityPolicy = ReliabilityPolicy.RELIABLE
    durability: DurabilityPolicy = DurabilityPolicy.VOLATILE


class AdaptiveSubscription:
    """Takes on the message type, reliability and durability of a topic's publishers.

    No fixed choice works: a reliable subscriber hears nothing of a best-effort publisher, and a
    best-effort one loses most large images. Nor can it wait to see a publisher, because a Fast DDS
    Discovery Server tells a client only of the topics that the client already uses.
    """

    def __init__(
        self,
        node: Node,
        name: str,
        message_types: Sequence[Any],
        receive: Callable[[Any], None],
        depth: int,
        wants_history: bool,
        group: CallbackGroup | None = None,
    ) -> None:
        """`name` is not remapped yet. The first of `message_types` is the usual one."""
        self.topic = node.resolve_topic_name(name)
        self.publishers = 0
        self.is_published = False
        """Whether a publisher has one of the message types."""
        self._node, self._name, self._types = node, name, message_types
        self._receive, self._depth, self._group = receive, depth, group
        self._wants_history = wants_history
        self._offer = _Offer(message_types[0])
        self._asked_at = -math.inf
        self._turns_to_wait = 0
        self._handle: Any = None
        self._subscribed_as: _Offer | None = None

    def look_for_publishers(self) -> None:
        # Counting is cheap; asking for their QoS is not.
        publishers, now = self._node.count_publishers(self.topic), time.monotonic()
        if publishers != self.publishers or (publishers and now - self._asked_at > RECHECK_S):
            offer = self._common_offer()
            self.publishers, self._asked_at = publishers, now
            if offer and offer.message_type is not self._offer.message_type:
                self._turns_to_wait = TYPE_CHANGE_TURNS
            self.is_published, self._offer = offer is not None, offer or self._offer

    def open(self) -> None:
        """Subscribe, or subscribe anew if the publishers have changed. Call it periodically."""
        if (offer := self._offer) == self._subscribed_as:
            return
        self.close()
        if self._turns_to_wait:
            self._turns_to_wait -= 1
            return
        qos = QoSProfile(
            depth=self._depth, reliability=offer.reliability, durability=offer.durability
        )
        try:
            self._handle = self._node.create_subscription(
                offer.message_type, self._name, self._receive, qos, callback_group=self._group
            )
        except RuntimeError:
            if len(self._types) == 1:
                raise
            self._turns_to_wait = RETRY_TURNS  # Another node of the process has the other type.
        else:
            self._subscribed_as = offer

    def close(self) -> None:
        if self._handle is not None:
            self._node.destroy_subscription(self._handle)
        self._handle = self._subscribed_as = None

    def _common_offer(self) -> _Offer | None:
        """The most that all publishers offer."""
        # Unlike count_publishers, this call remaps the name that it is given.
        publishers = self._node.get_publishers_info_by_topic(self._name)
        for message_type in self._types:
            suffix = f"/{message_type.__name__}"
            if offers := [one.qos_profile for one in publishers if one.topic_type.endswith(suffix)]:
                is_reliable = all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers)
                is_latched = self._wants_history and all(
                    qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers
                )
                return _Offer(
                    message_type,
                    ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
                    DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
                )
        return None
