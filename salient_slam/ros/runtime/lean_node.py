"""Less work for rclpy's executor, which goes through all of a node's entities at each message."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

try:
    events = import_module("rclpy.event_handler")
except ImportError:  # Humble
    events = import_module("rclpy.qos_event")


class LeanNode(Node):
    """Without the two handlers that each topic gets to log mismatches: the watchdog does that."""

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        none = events.PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*arguments, **{"event_callbacks": none, **options})

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        none = events.SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(*arguments, **{"event_callbacks": none, **options})


class Gate(ReentrantCallbackGroup):
    """While it is shut, its timers and subscriptions wake nobody. Messages wait in DDS."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()
