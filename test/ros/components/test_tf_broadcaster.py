"""`map -> odom` must join the robot's tree: in its frame, and at its stamps."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from support.ros_in_process import in_process
from tf2_msgs.msg import TFMessage

from salient_slam.io.sensors.messages import links_from_tf
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.nodes.ekf_slam import EkfSlamNode


class Base:
    """A driver whose odometry is in `frame`, and whose clock is `behind_s` behind ours."""

    def __init__(self, ros, frame, behind_s=0.0):
        self._frame, self._behind_s, self.tf_frame = frame, behind_s, None
        self._wheels = ros.publisher(Odometry, names.ODOM)
        self._tf = ros.publisher(TFMessage, names.TF)
        self._heard = ros.record(TFMessage, names.TF)

    def now(self):
        return time.time() - self._behind_s

    def send(self):
        if self.tf_frame:
            link = outgoing.transform(self.now(), self.tf_frame, "r1/base_link", np.eye(4))
            self._tf.publish(TFMessage(transforms=[link]))
        header = outgoing.header(self.now(), self._frame)
        self._wheels.publish(Odometry(header=header, child_frame_id="r1/base_link"))

    def corrections(self):
        links = (link for message in self._heard for link in links_from_tf(message))
        return [link for link in links if link.child != "r1/base_link"]


@pytest.fixture
def slam(ros, tmp_path, request):
    given = [
        "frames.base:=r1/base_link",
        "filter.close_loops:=false",
        *getattr(request, "param", ()),
    ]
    with in_process(ros, EkfSlamNode, f"session.save_to:={tmp_path}/map.slam", *given) as running:
        yield running.node


@pytest.mark.parametrize("behind_s", [0, 3600, -3600])
def test_it_follows_the_frame_and_the_clock_of_the_odometry(ros, slam, behind_s):
    assert ros.set_parameter("ekf_slam", "tf.postdate_s", 5.0).successful
    base = Base(ros, "/r1/odom", behind_s)
    start = base.now()
    ros.wait(lambda: len(base.corrections()) > 3, "map -> odom", base.send)
    links = base.corrections()
    assert {(link.parent, link.child) for link in links} == {("map", "r1/odom")}
    assert all(start + 5 <= link.stamp <= base.now() + 5 for link in links)


def test_a_frame_that_tf_has_above_the_base_wins_and_a_dangling_link_is_reported(ros, slam):
    base = Base(ros, "wheel_odom")
    base.tf_frame = "odom_combined"
    ros.wait_to_hear("ekf_slam", "which TF moves in 'odom_combined'", base.send)
    base.tf_frame = "odom"
    ros.wait(lambda: "odom" in [one.child for one in base.corrections()], "map -> odom", base.send)
    assert not [what for what in slam.problems() if what.startswith("map ->")]


@pytest.mark.parametrize(
    "slam", [("tf.publish_map_to_odom:=false", "frames.odom:=fused")], indirect=True
)
def test_it_can_be_turned_off_and_a_frame_that_is_set_wins(ros, slam):
    base, poses = Base(ros, "r1/odom"), ros.record(PoseWithCovarianceStamped, names.POSE)
    ros.wait(lambda: len(poses) > 2, "poses", base.send)
    assert not base.corrections()
    assert ros.set_parameter("ekf_slam", "tf.publish_map_to_odom", True).successful
    ros.wait(base.corrections, "map -> odom")
    assert base.corrections()[0].child == "fused"


def test_odometry_in_the_maps_frame_is_reported(ros, slam):
    base = Base(ros, "map")
    ros.wait_to_hear("ekf_slam", "the odometry is in the map's own frame", base.send)
    assert not base.corrections()
