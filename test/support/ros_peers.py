"""Nodes in the test's own process, each with a DDS participant of its own."""

import itertools
import time
from contextlib import ExitStack

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from support.ros_system import PATIENCE_S

from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.inputs import Input

REPEAT_S = 0.05


class Peers(ExitStack):
    def __init__(self, domain):
        super().__init__()
        self.domain = domain
        self._executors = {}

    def node(self, name, *ros_arguments, beside=None, spin=True):
        """`beside` is a node whose participant it shares."""
        context = beside.context if beside else Context()
        if not beside:
            rclpy.init(args=[], context=context, domain_id=self.domain)
            self.callback(rclpy.shutdown, context=context, uninstall_handlers=False)
            self._executors[context] = SingleThreadedExecutor(context=context)
            self.callback(self._executors[context].shutdown)
        node = rclpy.create_node(
            name,
            context=context,
            cli_args=["--ros-args", *ros_arguments],
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        self.callback(node.destroy_node)
        if spin:
            self._executors[context].add_node(node)
        return node

    def wait(self, condition, repeat):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            repeat()
            for executor in self._executors.values():
                until = time.monotonic() + REPEAT_S / len(self._executors)
                while (left_s := until - time.monotonic()) > 0:
                    executor.spin_once(timeout_sec=left_s)


class Bench:
    """A driver's node, and ours with its inputs. `rules` remap ours."""

    def __init__(self, peers, *rules):
        self._peers, self._inputs, self._stamps = peers, [], itertools.count(1)
        self.driver = peers.node("driver")
        self.node = peers.node("ours", *(word for rule in rules for word in ("-r", rule)))

    def listen(self, message_type, topic, node=None, continuous=True, **options):
        heard = []
        one = Input(node or self.node, message_type, topic, heard.append, 5, continuous, **options)
        self._inputs.append(one)
        return heard

    def advertise(self, message_type, topic, qos=5):
        return self.driver.create_publisher(message_type, topic, qos)

    def send_until(self, condition, *publishers):
        """Each message's frame is its topic."""

        def send():
            stamp = next(self._stamps) / 100
            for one in publishers:
                one.publish(one.msg_type(header=outgoing.header(stamp, one.topic_name)))
            for one in self._inputs:
                one.connect()

        self._peers.wait(condition, send)
