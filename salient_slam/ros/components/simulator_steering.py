"""Lets the `simulator` node be steered: it stands in for Nav2 and for a pan-tilt-zoom driver."""

from functools import partial

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.publisher import Publisher
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.io.sensors.messages import frame_of, stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.conversions.joint_states import aim_from_joints, joints_from_aim
from salient_slam.ros.conversions.wire import planar_pose
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.sim import head
from salient_slam.sim.steered import SteeredSimulation

DEPTH = 10


class Steering:
    def __init__(self, node: BaseNode, simulation: SteeredSimulation, tf_out: Publisher) -> None:
        self._simulation, self._frames, self._tf_out = simulation, node.settings.frames, tf_out
        self._estimate: PoseWithCovarianceStamped | None = None
        self._states = node.create_publisher(JointState, names.PTZ_STATES, DEPTH)
        for message_type, topic, receive in (
            (PoseStamped, names.GOAL, self._on_goal),
            (JointState, names.PTZ_COMMANDS, self._on_command),
            (PoseWithCovarianceStamped, names.POSE, self._on_estimate),
        ):
            node.create_subscription(
                message_type, topic, partial(node.guard, topic, receive), DEPTH
            )

    def publish_head(self, stamp: float) -> None:
        aim = self._simulation.head.at(stamp)
        base_from_optical = head.mount(aim).base_from_sensor
        link = outgoing.transform(stamp, self._frames.base, head.FRAME, base_from_optical)
        self._tf_out.publish(TFMessage(transforms=[link]))
        self._states.publish(joints_from_aim(stamp, aim))

    def _on_goal(self, message: PoseStamped) -> None:
        """Goals are in the estimated map frame, as for Nav2.

        Until there is an estimate, that is the world frame.
        """
        if frame_of(message) != (map_frame := frame_name(self._frames.map)):
            raise InputError(f"the goal is in '{frame_of(message)}'. Give it in '{map_frame}'")
        goal, estimate = planar_pose(message.pose), self._estimate
        if estimate is None:
            self._simulation.go_to(goal)
        else:
            self._simulation.go_to_in_map(goal, stamp_of(estimate), planar_pose(estimate.pose.pose))

    def _on_command(self, message: JointState) -> None:
        self._simulation.aim(aim_from_joints(message, self._simulation.head.target))

    def _on_estimate(self, message: PoseWithCovarianceStamped) -> None:
        self._estimate = message
