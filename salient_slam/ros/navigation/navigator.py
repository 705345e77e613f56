"""Carries out a behaviour's goals: by Nav2's action where it can, and otherwise on `goal_pose`."""

from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Header

from salient_slam.behaviour.senses import Goal, GoalStatus, Stop
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.navigation.goal_client import GoalClient

DEPTH = 10
DELIVERY_S = 1.0


class Navigator:
    """Use it from one thread at a time. It chooses anew for each goal, as Nav2 may start late."""

    def __init__(self, node: Node, action: GoalClient | None) -> None:
        self._action = action
        self._topic = node.create_publisher(PoseStamped, names.GOAL, DEPTH)
        self._followed: GoalClient | None = None
        """The action, if the last goal went there."""

    @property
    def is_connected(self) -> bool:
        """Whether anything would take a goal."""
        return self.has_action_server or bool(self._topic.get_subscription_count())

    @property
    def has_action_server(self) -> bool:
        return self._action is not None and self._action.is_ready

    def carry_out(self, goal: Goal, header: Header) -> None:
        """A `Stop` returns only once it has been confirmed or delivered, or the time is up."""
        pose = PoseStamped(header=header, pose=outgoing.pose(goal.map_from_base))
        if isinstance(goal, Stop):
            if not (self._followed and self._followed.cancel()):
                self._topic.publish(pose)
                self._topic.wait_for_all_acked(Duration(seconds=DELIVERY_S))
            self._followed = None
            return
        self._followed = self._action if self.has_action_server else None
        if self._followed:
            self._followed.send(pose=pose)
        else:
            self._topic.publish(pose)

    def status(self) -> GoalStatus | None:
        """Of the last goal; None if that went on the topic, which reports nothing."""
        return self._followed.status() if self._followed else None

    def close(self) -> None:
        if self._action:
            self._action.close()
