"""Our nodes as real processes from a colcon install, and a node of the test's own beside them."""

import signal
import subprocess
import time
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from salient_slam.core.geometry import se3
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.launch.arguments import ARGUMENTS
from salient_slam.ros.runtime.inputs import latched

PATIENCE_S = 180
"""Ends a test that hangs. Nothing that works comes near it, even on a loaded machine."""


class RosSystem:
    def __init__(self, install, folder, domain):
        self._install, self._folder, self.domain = install, folder, domain
        self.processes = {}
        self.environment = {}
        """Further variables for the nodes that are yet to start."""
        self.statuses = {}
        self.heard = defaultdict(list)
        self._context = Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("probe", context=self._context)
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)
        self.node.create_subscription(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 50)

    def start(self, nodes, extra=(), host=(), **launch_arguments):
        """Start nodes as a launch file does; `extra` are further ROS arguments.

        `host` is a command that runs them elsewhere, such as in a network namespace.
        """
        given = {name: argument.default for name, argument in ARGUMENTS.items()}
        given["faults"] = ""  # As in `SimulatorSettings`, by which tests rebuild the drive.
        environment = self._install.environment | processes.ENVIRONMENT | self.environment
        for node, (words, arguments) in processes.commands(nodes, given | launch_arguments).items():
            executable = self._install.prefix / "lib" / names.PACKAGE / node
            with (self._folder / f"{node}.log").open("w") as log:
                self.processes[node] = subprocess.Popen(
                    [*host, executable, *words, "--ros-args", *arguments, *extra],
                    env=environment | {"ROS_DOMAIN_ID": str(self.domain)},
                    cwd=self._folder,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                )

    def log(self, node):
        return (self._folder / f"{node}.log").read_text()

    def record(self, message_type, topic, qos=200):
        """The list that the topic's messages will be added to."""
        self.node.create_subscription(message_type, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def publisher(self, message_type, topic, qos=200):
        """A publisher that some node has subscribed to."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait(publisher.get_subscription_count, f"a subscriber of {topic}")
        return publisher

    def call(self, service_type, name, **fields):
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready, name)
        # A server may answer before it has discovered the client, and that answer is lost.
        calls = []
        self.wait(
            lambda: any(call.done() for call in calls),
            f"an answer from {name}",
            repeat=lambda: calls.append(client.call_async(service_type.Request(**fields))),
        )
        return next(call for call in calls if call.done()).result()

    def call_once(self, service_type, name, **fields):
        """For a service that must not be asked twice."""
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready, name)
        call = client.call_async(service_type.Request(**fields))
        self.wait(call.done, f"an answer from {name}")
        return call.result()

    def parameter(self, node, name):
        return self.call(GetParameters, f"{node}/get_parameters", names=[name]).values[0]

    def set_parameter(self, node, name, value):
        change = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=change).results[0]

    def wait(self, condition, what, repeat=None):
        """Spin until the condition holds, calling `repeat` a few times a second."""
        deadline, repeat_at = time.monotonic() + PATIENCE_S, 0
        while not condition():
            ended = [name for name, process in self.processes.items() if process.poll() is not None]
            assert not ended, f"{ended} ended while waiting for {what}"
            assert not any("internal error" in self.says(name) for name in self.statuses)
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            if repeat and time.monotonic() > repeat_at:
                repeat()
                repeat_at = time.monotonic() + 0.2
            self.executor.spin_once(timeout_sec=0.05)

    def says(self, node):
        return self.statuses[node].message if node in self.statuses else ""

    def wait_to_hear(self, node, text, repeat=None):
        self.wait(lambda: text in self.says(node), f"{node} to say '{text}'", repeat)

    def figure(self, node, key):
        values = self.statuses[node].values if node in self.statuses else []
        return next((float(value.value) for value in values if value.key == key), None)

    def interrupt(self):
        """Press Ctrl-C, which must end every node quietly."""
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        for name, process in self.processes.items():
            assert process.wait(PATIENCE_S) == 0
            assert "Traceback" not in self.log(name)

    def close(self):
        for name, process in self.processes.items():
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            print(f"--- {name}: {self.says(name)}\n{self.log(name)}")
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context, uninstall_handlers=False)

    def _on_report(self, report):
        self.statuses |= {status.name.rpartition("/")[2]: status for status in report.status}


def planar(pose):
    """(x, y, heading) of a geometry_msgs/Pose."""
    p, q = pose.position, pose.orientation
    return se3.to_planar(se3.from_quaternion((p.x, p.y, p.z), (q.x, q.y, q.z, q.w)))


def rms_m(poses, true_poses):
    return float(np.sqrt(np.mean(np.sum((poses - true_poses)[:, :2] ** 2, axis=1))))


def publish_static(ros, parent, child, parent_from_child):
    link = outgoing.transform(0, parent, child, parent_from_child)
    ros.publisher(TFMessage, names.TF_STATIC, latched()).publish(TFMessage(transforms=[link]))
