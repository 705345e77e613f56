"""Teach a running node, let it find the object through a zooming camera, and ask the way."""

import array
import itertools
import json
import re
import signal

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String
from std_srvs.srv import Trigger
from support.object_scene import FRONT, MOUNT, RIG, packet, view
from support.ros_requests import client_of, run_command
from support.ros_system import planar, publish_static
from visualization_msgs.msg import MarkerArray

from salient_slam.cli.main import main
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.components.object_teaching import decode
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.requests import commands
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.inputs import latched

NAME = 'th\xe9 "vert"'


def test_teach_find_and_ask_while_the_pose_waits_for_none_of_it(ros, tmp_path, monkeypatch, capsys):
    (pictures := tmp_path / "it's here").mkdir()
    cv2.imwrite(str(pictures / "soap.png"), packet(1))
    ros.start(["ekf_slam", "places", "object_detector"], objects=str(pictures))
    publish_static(ros, "base_link", MOUNT.frame, MOUNT.base_from_sensor)
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    states = ros.record(String, names.OBJECTS, latched())
    answers = ros.record(String, names.OBJECT_ANSWERS, latched(10))
    routes = ros.record(Path, names.OBJECT_ROUTE, latched(10))
    markers = ros.record(MarkerArray, names.OBJECT_MARKERS, latched())
    sightings = ros.record(String, names.SIGHTINGS)
    debug_images = ros.record(Image, names.OBJECTS_IMAGE, 1)
    wheels = ros.publisher(Odometry, names.ODOM)
    infos, images = ros.publisher(CameraInfo, names.PTZ_INFO), ros.publisher(Image, names.PTZ_IMAGE)
    steps = itertools.count()

    def drive_on(sideways_m=0.25):
        step = next(steps)
        stamp, y_m, zoom = 100 + step / 2, sideways_m * np.sin(step / 4) ** 2, 1.2 + step % 3 / 10
        odometry = Odometry(header=outgoing.header(stamp, "odom"), child_frame_id="base_link")
        odometry.pose.pose = outgoing.pose(np.array([0, y_m, 0]))
        wheels.publish(odometry)
        header = outgoing.header(stamp, MOUNT.frame)
        matrix = Camera.pinhole(RIG.width, RIG.height, zoom * RIG.fx).matrix
        images.publish(compat.image_message(header, view(0, y_m, zoom)))
        infos.publish(CameraInfo(header=header, width=320, height=240, k=matrix.ravel()))
        return stamp

    requests = {topic: ros.publisher(String, topic) for topic in (names.TEACH, names.WHERE)}
    requests[names.TEACH_IMAGE] = ros.publisher(CompressedImage, names.TEACH_IMAGE)

    def ask(topic, request):
        answers.clear()
        requests[topic].publish(String(data=request) if isinstance(request, str) else request)
        ros.wait(lambda: answers, "an answer", lambda: drive_on(0))
        return json.loads(answers[-1].data)

    def state():
        return json.loads(states[-1].data)

    ros.wait(lambda: poses, "a pose", lambda: drive_on(0))
    assert "not understood" in ask(names.TEACH, "rice")["message"]
    assert "320x240" in ask(names.TEACH, '{"name": "x", "box": [0, 0, 999, 9]}')["message"]
    assert ask(names.TEACH, json.dumps({"name": NAME, "box": [70, 35, 150, 135]}))["success"]
    data = array.array("B", cv2.imencode(".png", packet(2))[1].tobytes())
    assert ask(names.TEACH_IMAGE, CompressedImage(header=outgoing.header(0, "oats"), data=data))[
        "success"
    ]
    assert "not been seen" in ask(names.WHERE, "soap")["message"]

    cv2.imwrite(str(tmp_path / "tea.png"), packet(3))
    assert run_command(ros, monkeypatch, "teach", "tea", str(tmp_path / "tea.png")) == 0
    views = ros.record(CompressedImage, names.TAUGHT_VIEWS, latched(10))
    ros.wait(lambda: views, "the view for object_search")
    assert [one.header.frame_id for one in views] == ["tea"]
    np.testing.assert_array_equal(decode(bytes(views[0].data)), packet(3))
    camera = ros.node.create_timer(0.2, lambda: drive_on(0))
    with pytest.raises(InputError, match="320x240"):
        commands.teach(client_of(ros), "x", box=[0, 0, 999, 9])
    ros.node.destroy_timer(camera)

    def is_placed():
        return any(
            one["room"] == 0 and one["covariance"][0][0] < 0.04 for one in state()["objects"]
        )

    ros.wait(is_placed, "the object", drive_on)
    assert state()["taught"] == ["oats", "soap", "tea", NAME]
    (found,) = ask(names.WHERE, NAME)["objects"]
    assert found["position"] == pytest.approx(FRONT, abs=0.25)
    ros.wait(lambda: routes[-1].poses and markers[-1].markers[1:] and debug_images, "displays")
    assert planar(routes[-1].poses[-1].pose) == pytest.approx(found["viewpoint"], abs=0.01)
    assert NAME in [one["name"] for text in sightings for one in json.loads(text.data)["sightings"]]

    assert run_command(ros, monkeypatch, "where", NAME) == 0
    assert re.search(r"give or take.*\n +x m +y m +degrees\n", capsys.readouterr().out)

    detector = ros.processes["object_detector"]
    detector.send_signal(signal.SIGSTOP)
    stopped_at = drive_on(0)
    try:
        ros.wait(lambda: stamp_of(poses[-1]) > stopped_at + 3, "poses", lambda: drive_on(0))
    finally:
        detector.send_signal(signal.SIGCONT)

    assert ros.call(Trigger, names.SAVE_MAP).success
    ros.interrupt()
    assert main(["where", NAME, "--map", str(tmp_path / "session.slam")]) == 0
