"""The `simulator` node: a robot's sensors, TF and /clock, from the simulated building."""

import time
from typing import Any

from geometry_msgs.msg import PoseStamped
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import SettingsError
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
    Odometry,
    SensorRecord,
    StereoFrame,
)
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.ros import names
from salient_slam.ros.components.range_camera import range_roles
from salient_slam.ros.components.simulator_steering import Steering
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.moving_links import TF_DEPTH
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import SENSOR_TOPICS
from salient_slam.sim.simulation import START_STAMP, Simulation, arrival
from salient_slam.sim.steered import SteeredSimulation

TICK_S = 0.01
MAX_CATCH_UP_S = 0.25
"""When rendering cannot keep up, the clock runs slower instead of sending a burst."""
MAX_SPEED = 100
PTZ_DEPTH = 5
_CAMERA_TOPICS: dict[type, tuple[str, ...]] = {
    StereoFrame: (names.LEFT_IMAGE, names.RIGHT_IMAGE, names.COLOUR_IMAGE, names.DEPTH_IMAGE),
    CeilingFrame: (names.CEILING_IMAGE,),
    ForwardFrame: (names.FORWARD_IMAGE,),
}


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("simulator", ("simulator", "ptz"), own=("speed", names.IMAGE_TRANSPORT))
        self._declare_speed()
        self._outputs = {names.TF: self.create_publisher(TFMessage, names.TF, TF_DEPTH)}
        self._steering: Steering | None = None
        is_steered = self.settings.simulator.steered
        self._simulation = self._steer() if is_steered else Simulation(self.settings.simulator)
        self._builder = MessageBuilder(outgoing.make_message, self.settings.frames)
        self._records = self._simulation.records()
        self._next = next(self._records, None)
        self._stamp, self._ticked_at = START_STAMP, time.monotonic()

        absent = range_roles(["stereo" if self.settings.simulator.depth_camera else "depth"])
        for role, (message_type, topic, depth) in SENSOR_TOPICS.items():
            if role in absent:
                continue
            if topic in (names.FORWARD_IMAGE, names.FORWARD_INFO):
                continue  # Launch remaps the left camera there when one is wanted.
            if message_type is Image:
                message_type, topic = CompressedImage, _compressed(topic)
            self._outputs[topic] = self.create_publisher(message_type, topic, depth)
        self._clock_out = self.create_publisher(Clock, names.CLOCK, 10)
        self._truth = self.create_publisher(PoseStamped, names.GROUND_TRUTH, 100)
        mounts = self._builder.static_tf(START_STAMP, self._simulation.mounts)
        self.create_publisher(TFMessage, names.TF_STATIC, latched()).publish(mounts)
        self.every(TICK_S, self._tick)

    def figures(self) -> dict[str, float]:
        left_s = 0 if self._next is None else self._simulation.truth.stamps[-1] - self._next.stamp
        return super().figures() | {"seconds left": max(left_s, 0)}

    def _steer(self) -> Simulation:
        """The only single camera that is simulated is the pan-tilt-zoom one."""
        simulation = SteeredSimulation(self.settings.simulator, self.settings.ptz)
        self._steering = Steering(self, simulation, self._outputs[names.TF])
        for message_type, forward, ptz in (
            (CompressedImage, f"{names.FORWARD_IMAGE}/compressed", f"{names.PTZ_IMAGE}/compressed"),
            (CameraInfo, names.FORWARD_INFO, names.PTZ_INFO),
        ):
            self._outputs[forward] = self.create_publisher(message_type, ptz, PTZ_DEPTH)
        return simulation

    def _declare_speed(self) -> None:
        speed = self.get_parameter_or("speed", Parameter("speed", value=1.0)).value
        if reason := _refuse_speed(speed):
            raise SettingsError(reason)
        if self.has_parameter("speed"):
            self.undeclare_parameter("speed")
        descriptor = ParameterDescriptor(
            description=f"{processes.ARGUMENTS['speed'].description} 0 pauses.", dynamic_typing=True
        )
        self.declare_parameter("speed", speed, descriptor)
        self.add_on_set_parameters_callback(_check_parameters)

    def _tick(self) -> None:
        earlier, self._ticked_at = self._ticked_at, time.monotonic()
        speed = self.get_parameter("speed").value
        self._stamp += min((self._ticked_at - earlier) * speed, MAX_CATCH_UP_S)
        while (record := self._next) and arrival(record) <= self._stamp:
            self._next = next(self._records, None)
            self._publish(record)
            if self._next is None:
                self.get_logger().info("The drive is over. Press Ctrl-C to quit.")

    def _publish(self, record: SensorRecord) -> None:
        if not isinstance(record, Imu):  # Each tick wakes every node.
            self._clock_out.publish(Clock(clock=outgoing.time(arrival(record))))
        topics = map(_compressed, _CAMERA_TOPICS.get(type(record), ()))
        cameras = [self._outputs[topic] for topic in topics if topic in self._outputs]
        if cameras and not any(camera.get_subscription_count() for camera in cameras):
            return  # Rendering is most of the cost.
        for topic, message in self._builder.messages(record):
            self._outputs[topic].publish(message)
        if isinstance(record, Odometry):
            header = outgoing.header(record.stamp, self.settings.frames.map)
            pose = outgoing.pose(self._simulation.truth.at(record.stamp))
            self._truth.publish(PoseStamped(header=header, pose=pose))
            if self._steering:
                self._steering.publish_head(record.stamp)


def _compressed(topic: str) -> str:
    return f"{topic}/{names.transport(topic)}"


def _refuse_speed(speed: Any) -> str:
    if type(speed) in (int, float) and 0 <= speed <= MAX_SPEED:
        return ""
    return f"speed must be a number from 0 to {MAX_SPEED}, not {speed!r}"


def _check_parameters(parameters: list[Parameter]) -> SetParametersResult:
    reason = "".join(_refuse_speed(one.value) for one in parameters if one.name == "speed")
    return SetParametersResult(successful=not reason, reason=reason)


def main() -> int:
    return run(SimulatorNode)
