"""`ekf_slam` as a managed node, called as Nav2's lifecycle manager calls it."""

import itertools

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from nav_msgs.msg import Odometry, Path
from rclpy.lifecycle import LifecycleNode
from std_msgs.msg import Bool, String
from support.ros_in_process import in_process
from support.ros_requests import client_of
from tf2_msgs.msg import TFMessage

from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.nodes.ekf_slam import EkfSlamNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.session.state import SessionState

CHEAP = "filter.close_loops:=false"


def state(ros):
    return ros.call(GetState, "ekf_slam/get_state").current_state.label


def change(ros, **transition):
    asked = Transition(**transition)
    return ros.call_once(ChangeState, "ekf_slam/change_state", transition=asked).success


def test_it_activates_itself_and_its_states_are_those_of_ros(ros):
    def graph(node):
        answer = ros.call(GetAvailableTransitions, f"{node}/get_transition_graph")
        return {str(step) for step in answer.available_transitions}

    with in_process(ros, EkfSlamNode, CHEAP):
        assert state(ros) == "active"
        assert not change(ros, id=Transition.TRANSITION_CONFIGURE)
        ros.executor.add_node(theirs := LifecycleNode("theirs"))
        assert set() < graph("ekf_slam") < graph("theirs")
        ros.executor.remove_node(theirs)
        theirs.destroy_node()
        offered = ros.call(GetAvailableTransitions, "ekf_slam/get_available_transitions")
        labels = [step.transition.label for step in offered.available_transitions]
        assert labels == ["deactivate", "shutdown"]
        assert change(ros, label="shutdown") and state(ros) == "finalized"


def test_only_an_active_node_gives_a_pose_and_no_transition_loses_the_map(ros, tmp_path):
    given = CHEAP, "autostart:=false", f"session.save_to:={tmp_path}/map.slam"
    with in_process(ros, EkfSlamNode, *given) as slam:
        poses = ros.record(PoseWithCovarianceStamped, names.POSE)
        localised = ros.record(Bool, names.LOCALISED, latched())
        tf = ros.record(TFMessage, names.TF)
        sessions = ros.record(String, names.STATE, latched())
        events = ros.record(TransitionEvent, "ekf_slam/transition_event")
        wheels, steps, sent = ros.publisher(Odometry, names.ODOM), itertools.count(), []

        def drive():
            sent.append(step := next(steps))
            message = Odometry(header=outgoing.header(100 + step / 5, "odom"))
            message.pose.pose = outgoing.pose(np.array([step / 10, 0, 0]))
            wheels.publish(message)

        def is_paused():
            return sessions and SessionState.from_message(sessions[-1]).paused

        def drive_on():
            wanted = len(sent) + 2
            ros.wait(lambda: slam.node.figures()["received /odom"] >= wanted, "odometry", drive)

        assert state(ros) == "unconfigured" and not change(ros, id=Transition.TRANSITION_ACTIVATE)
        assert change(ros, id=Transition.TRANSITION_CONFIGURE) and state(ros) == "inactive"
        drive_on()
        ros.wait(is_paused, "the other nodes to be paused")
        assert not poses and "it is inactive" in slam.node.problems()["lifecycle"]

        assert change(ros, id=Transition.TRANSITION_ACTIVATE) and state(ros) == "active"
        ros.wait(lambda: poses and tf and not is_paused() and localised[-1].data, "a pose", drive)

        # This is what the manager does to all its nodes when one of them dies.
        assert change(ros, id=Transition.TRANSITION_DEACTIVATE)
        assert change(ros, id=Transition.TRANSITION_CLEANUP)
        ros.wait(lambda: is_paused() and not localised[-1].data, "the pose to end")
        silent_from = 100 + len(sent) / 5 + 20
        steps = itertools.count(len(sent) + 5 * 20)
        drive_on()
        drive_on()
        assert stamp_of(poses[-1]) < silent_from and stamp_of(tf[-1].transforms[0]) < silent_from
        assert change(ros, label="configure") and change(ros, label="activate")
        ros.wait(lambda: stamp_of(poses[-1]) > silent_from, "the pose again")
        paths = ros.record(Path, names.PATH)
        ros.wait(lambda: paths, "the path")
        assert 100.3 < stamp_of(paths[-1].poses[0]) <= stamp_of(poses[0])
        ros.wait(lambda: events and events[-1].goal_state.label == "active", "the event")
        assert events[-1].start_state.label == "activating"

        client = client_of(ros)
        client.ask(names.SAVE_MAP_AS, "ekf_slam", file=str(tmp_path / "other.slam"))
        client.ask(names.LOAD_MAP_FROM, "ekf_slam", file=str(tmp_path / "other.slam"))
        slam.rebuild()
        assert state(ros) == "active" and not slam.node.session_state.paused


def test_the_heartbeat_that_nav2s_manager_expects(ros):
    status = pytest.importorskip("bond.msg", reason="bond has no wheel").Status
    with in_process(ros, EkfSlamNode, CHEAP, "autostart:=false"):
        beats = ros.record(status, names.BOND)
        assert change(ros, label="configure") and not beats
        assert change(ros, label="activate")
        ros.wait(lambda: len(beats) > 1, "heartbeats")
        assert {(one.id, one.active) for one in beats} == {("ekf_slam", True)}
