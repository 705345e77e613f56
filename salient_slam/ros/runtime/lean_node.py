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
    """A node without rclpy's default QoS event handlers. The watchdog reports mismatches."""

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        none = events.PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*arguments, **{"event_callbacks": none, **options})

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        none = events.SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(*arguments, **{"event_callbacks": none, **options})


class HiddenNode(LeanNode):
    """A helper beside `owner`, with no remapping rules, parameter services or log of its own."""

    def __init__(self, owner: Node, purpose: str) -> None:
        super().__init__(
            f"_{owner.get_name()}_{purpose}",
            context=owner.context,
            namespace=owner.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )


class Gate(ReentrantCallbackGroup):
    """A callback group that can be switched off.

    Its callbacks then do not run, and messages wait in DDS.
    """

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()
