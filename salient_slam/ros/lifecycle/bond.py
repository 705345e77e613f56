"""The heartbeat by which Nav2's lifecycle manager knows that a node lives."""

import uuid
from collections.abc import Callable

from rclpy.node import Node

from salient_slam.ros import names

HEARTBEAT_PERIOD_S = 0.1
HEARTBEAT_TIMEOUT_S = 4.0
"""Both as Nav2's own nodes send them."""


def start_heartbeat(node: Node, bond_id: str, is_active: Callable[[], bool]) -> bool:
    """Send it while `is_active`. Returns False if the package `bond` is not installed.

    The manager's half of the bond is not read: the map must outlive the manager.
    """
    try:
        from bond.msg import Status
    except ImportError:
        return False
    publisher = node.create_publisher(Status, names.BOND, 5)
    status = Status(
        id=bond_id,
        instance_id=str(uuid.uuid4()),
        active=True,
        heartbeat_timeout=HEARTBEAT_TIMEOUT_S,
        heartbeat_period=HEARTBEAT_PERIOD_S,
    )

    def beat() -> None:
        if is_active():
            status.header.stamp = node.get_clock().now().to_msg()
            publisher.publish(status)

    node.create_timer(HEARTBEAT_PERIOD_S, beat)
    return True
