"""The object_search node drives the simulator node, by the pose and places that it maps."""

import json
import math
import subprocess
import sys

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String
from std_srvs.srv import Trigger
from support.ros_system import PATIENCE_S, planar

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.geometry import se2
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.requests.client import RequestClient
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim import objects
from salient_slam.sim.simulation import Simulation, SimulatorSettings

NODES = ("simulator", "laser_features", "ekf_slam", "places", "object_search")
SIMULATOR = {"rows": 1, "columns": 1, "objects": 2, "camera_hz": 3.0}


def test_only_a_launch_that_asks_for_it_can_move_the_robot():
    def launched(**given):
        defaults = {name: argument.default for name, argument in processes.ARGUMENTS.items()}
        return processes.ros_arguments(processes.DEMO_NODES, defaults | given)

    assert "object_search" not in launched()
    assert "simulator.steered:=true" not in launched()["simulator"]
    assert "search.camera:=stereo" in launched(search="true")["object_search"]
    assert "search.camera:=ptz" in launched(sensors="stereo,ptz")["object_search"]
    with pytest.raises(SettingsError, match="needs a camera"):
        launched(search="true", sensors="laser")


def test_search_in_closed_loop(ros, install, tmp_path):
    rice, tea = Simulation(SimulatorSettings(**SIMULATOR)).world.items
    (tmp_path / "objects" / "rice").mkdir(parents=True)
    for index, picture in enumerate(objects.pictures(rice)):
        cv2.imwrite(str(tmp_path / "objects" / "rice" / f"{index}.png"), picture)
    cv2.imwrite(str(tmp_path / "tea.png"), objects.pictures(tea)[0])
    settings = {"simulator": SIMULATOR, "gaze": {"enabled": True}}
    (tmp_path / "params.yaml").write_text(json.dumps({"/**": {"ros__parameters": settings}}))
    given = {"params_file": "params.yaml", "objects": "objects", "use_sim_time": "true"}
    ros.start(NODES, sensors="laser,ptz", speed="2", **given)
    statuses = ros.record(String, names.SEARCH_STATUS, latched(50))
    places = ros.record(String, names.PLACES, latched())
    goals = ros.record(PoseStamped, names.GOAL)
    truths = ros.record(PoseStamped, names.GROUND_TRUTH)
    requests = ros.publisher(String, names.SEARCH)

    def status(*states):
        ros.wait(lambda: statuses and json.loads(statuses[-1].data)["state"] in states, states)
        return json.loads(statuses[-1].data)

    def ask(text, *states):
        statuses.clear()
        requests.publish(String(data=text))
        return status("failed", "not_found", *states)

    status("idle")
    ros.wait(lambda: ros.figure("object_search", "gaze explore"), "gaze control")
    ros.wait(lambda: places and json.loads(places[-1].data)["rooms"], "a room")
    # The node may get the places later than this test does.
    ros.wait(lambda: "not been taught" in ask("tea")["message"], "an unknown name to be refused")
    assert not ros.call(Trigger, names.CANCEL_SEARCH).success

    room = json.loads(places[-1].data)["rooms"][0]["id"]
    client = RequestClient(ros.node, ros.executor, 3 * PATIENCE_S)
    with pytest.raises(InputError, match="no room is called 'attic'"):
        client.ask(names.SEARCH, "object_search", name="rice", room="attic")
    answer = json.loads(client.ask(names.SEARCH, "object_search", name="rice", room=str(room)))
    assert answer == status("found")
    assert answer["found"]["room"] == room
    assert math.dist(answer["found"]["position"], rice.box.centre) < 0.7

    ros.publisher(String, names.TEACH).publish(String(data='{"name": "tea", "file": "tea.png"}'))
    ros.wait(lambda: ask("tea", "driving")["state"] == "driving", "the object to be learnt")
    goals.clear()
    ros.wait(lambda: goals, "a goal")
    assert ros.call(Trigger, names.CANCEL_SEARCH).success
    status("cancelled")
    ros.wait(lambda: len(goals) > 1, "the goal that stops the robot")
    cancelled_at = stamp_of(truths[-1])
    ros.wait(lambda: stamp_of(truths[-1]) > cancelled_at + 3, "the robot to stop")
    assert planar(truths[-1].pose) == pytest.approx(planar(truths[-20].pose))

    dock = planar(truths[-1].pose)
    client.ask(names.LABEL_SPOT, "places", label="dock")
    aside = outgoing.pose(se2.compose(dock, np.array([0, 0, 1.0])))
    turn = PoseStamped(header=outgoing.header(0, "map"), pose=aside)
    rviz = ros.node.create_publisher(PoseStamped, names.GOAL, 1)
    ros.wait(lambda: rviz.get_subscription_count() == 2, "the simulator and this test to listen")
    rviz.publish(turn)
    ros.wait(lambda: se2.between(dock, planar(truths[-1].pose))[2] > 0.8, "the robot to turn away")
    with subprocess.Popen(
        [sys.executable, "-m", "salient_slam", "go", "dock", "--timeout", str(PATIENCE_S)],
        env=install.environment | {"ROS_DOMAIN_ID": str(ros.domain)},
    ) as go:
        try:
            ros.wait(lambda: go.poll() is not None, "the robot to arrive")
        finally:
            go.terminate()
    assert go.returncode == 0
    assert se2.between(dock, planar(truths[-1].pose)) == pytest.approx([0, 0, 0], abs=0.2)
    ros.interrupt()
