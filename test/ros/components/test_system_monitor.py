"""The monitor of `ekf_slam`, beside a second node that plays the rest of the system."""

import itertools

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from tf2_msgs.msg import TFMessage

from salient_slam.io.diagnostics import graph_checks
from salient_slam.ros import names
from salient_slam.ros.components import system_monitor
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.inputs import latched


@pytest.fixture
def monitor(ros, monkeypatch):
    monkeypatch.setattr(system_monitor, "TF_SAMPLE_PERIOD_S", 0.1)
    monitor = system_monitor.SystemMonitor(ros.node)
    yield monitor
    monitor.close()


@pytest.fixture
def other(ros):
    node = rclpy.create_node("zed", context=ros.node.context)
    yield node
    node.destroy_node()


def test_a_second_publisher_of_the_link_is_named(ros, monitor, other):
    own, stamps = ros.publisher(TFMessage, names.TF), itertools.count(1)
    heard = ros.record(TFMessage, names.TF)
    foreign = TFMessage(transforms=[outgoing.transform(0, "map", "odom", np.eye(4))])

    def broadcast():
        link = outgoing.transform(next(stamps), "map", "odom", np.eye(4))
        monitor.note_sent(link)
        own.publish(TFMessage(transforms=[link]))

    def is_named():
        return "(one of zed) publishes map -> odom" in monitor.problems().get("TF", "")

    ros.wait(lambda: monitor.problems() or len(heard) > 3, "our own links", broadcast)
    assert not monitor.problems()

    static = other.create_publisher(TFMessage, names.TF_STATIC, latched())
    static.publish(foreign)
    ros.wait(is_named, "the static link", broadcast)
    other.destroy_publisher(static)
    ros.wait(lambda: not monitor.problems(), "the static link to be forgotten", broadcast)

    moving = other.create_publisher(TFMessage, names.TF, 10)
    ros.wait(is_named, "the moving link", lambda: (broadcast(), moving.publish(foreign)))


def test_only_our_own_nodes_in_this_namespace_are_missed(ros, monitor, monkeypatch):
    monkeypatch.setattr(graph_checks, "HEARTBEAT_TIMEOUT_S", 0.05)
    reports = ros.node.create_publisher(DiagnosticArray, names.DIAGNOSTICS, 10)
    senders = {"places": names.PACKAGE, "r2/saliency": names.PACKAGE, "lidar": "urg"}
    report = DiagnosticArray(
        status=[DiagnosticStatus(name=name, hardware_id=kind) for name, kind in senders.items()]
    )
    problems = {}

    def has_problems():
        problems.update(monitor.problems())
        return problems

    ros.wait(has_problems, "a dead node", lambda: reports.publish(report))
    assert list(problems) == ["places"]
    assert "has died" in problems["places"]
