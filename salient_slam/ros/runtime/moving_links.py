"""Reads /tf only while it is needed. It is the busiest topic, and most sensors are fixed."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.ros import names
from salient_slam.ros.runtime.inputs import Input
from salient_slam.ros.runtime.lean_node import Gate

TF_DEPTH = 100
LINGER_S = 5.0


class MovingLinks:
    """Reads /tf permanently once a moving link is used, and briefly after a failed lookup or a new
    publisher.

    Its silence is no fault: a robot need not publish /tf, and a missing link is reported for the
    sensor that needs it.
    """

    def __init__(
        self, node: Node, assembler: SensorAssembler, receive: Callable[[Any], None]
    ) -> None:
        self._assembler = assembler
        gate = Gate(self._is_needed)
        self.input = Input(node, TFMessage, names.TF, receive, TF_DEPTH, False, gate)
        self._news: object = None
        self._needed_until = -math.inf

    def _is_needed(self) -> bool:
        tree, now = self._assembler.tree, time.monotonic()
        if (news := (tree.failed_lookups, self.input.publishers)) != self._news:
            self._news, self._needed_until = news, now + LINGER_S
        is_in_use = tree.has_used_moving_link or self._assembler.odometry_from_tf
        return is_in_use or now < self._needed_until
