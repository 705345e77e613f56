"""Each node as a process, fed by the test: odd set-ups, bad messages and bad parameters."""

import itertools
import threading

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2
from support.ros_system import PATIENCE_S, planar, publish_static
from tf2_msgs.msg import TFMessage

from salient_slam.core import records
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import KEYPOINT_ROW, Motion, StereoFrame
from salient_slam.io.sensors.messages import links_from_tf, stamp_of
from salient_slam.perception.stereo.front_end import StereoFrontEnd
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.conversions.clouds import rows_from_cloud
from salient_slam.ros.nodes.ekf_slam import EkfSlamNode
from salient_slam.ros.runtime import compat
from salient_slam.settings import Settings
from salient_slam.sim.simulation import Simulation, SimulatorSettings


def assert_refused(ros, node, message):
    assert ros.processes[node].wait(PATIENCE_S) == 2
    assert message in ros.log(node)
    assert "Traceback" not in ros.log(node)


def camera_info(rig, baseline_m):
    camera = Camera.pinhole(rig.width, rig.height, rig.fx, baseline_m)
    return CameraInfo(width=rig.width, height=rig.height, p=camera.projection.ravel())


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ("grid.resolutoin_m:=0.1", "The nearest is 'grid.resolution_m'"),
        ("grid.resolution_m:=-1.0", "grid.resolution_m must be a number from"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_one_message(ros, parameter, message):
    ros.start(["grid_mapper"], extra=["--param", parameter])
    assert_refused(ros, "grid_mapper", message)


def test_a_bad_speed_is_refused(ros):
    ros.start(["simulator"], speed="fast")
    assert_refused(ros, "simulator", "speed must be a number")


def test_a_file_that_is_no_parameter_file_is_refused(ros, tmp_path):
    (tmp_path / "bare.yaml").write_text("grid: 3")
    ros.start(["grid_mapper"], params_file="bare.yaml")
    assert_refused(ros, "grid_mapper", "bare.yaml")


def test_parameters_are_described_and_the_watchdog_names_what_is_missing(ros, install):
    shipped = install.prefix / "share" / names.PACKAGE / "config" / "params.yaml"
    name = "grid.max_range_m"
    ros.start(
        ["grid_mapper"], ["--param", f"{name}:=8"], params_file=str(shipped), use_sim_time="true"
    )
    (value,) = ros.call(GetParameters, "grid_mapper/get_parameters", names=[name]).values
    assert value.double_value == 8.0
    described = ros.call(DescribeParameters, "grid_mapper/describe_parameters", names=[name])
    assert described.descriptors[0].description
    assert described.descriptors[0].floating_point_range[0].from_value > 0
    change = [Parameter(name, value=5.0).to_parameter_msg()]
    (result,) = ros.call(SetParameters, "grid_mapper/set_parameters", parameters=change).results
    assert not result.successful

    ros.wait_to_hear("grid_mapper", "/scan: nothing publishes it")
    ros.wait_to_hear("grid_mapper", "no time comes on /clock")
    scans = ros.publisher(LaserScan, names.SCAN, qos_profile_sensor_data)  # Best effort.
    scan = LaserScan(header=outgoing.header(1, "laser"))
    ros.wait_to_hear(
        "grid_mapper", "no link from 'base_link' to 'laser'", lambda: scans.publish(scan)
    )
    ros.wait_to_hear("grid_mapper", "/scan: its messages have stopped")
    publish_static(ros, "base_link", "laser", np.eye(4))
    ros.wait(lambda: "no link" not in ros.says("grid_mapper"), "the complaint to end")
    assert "no link from 'base_link' to 'laser'" in ros.log("grid_mapper")
    ros.interrupt()


def test_saliency_outlives_bad_input_and_then_agrees_with_its_stage(ros):
    ros.start(["saliency"])
    drive = Simulation(SimulatorSettings(rows=1, columns=1, image_width=320)).records()
    frames = (record for record in drive if isinstance(record, StereoFrame))
    frame = next(itertools.islice(frames, 10, None))
    clouds = ros.record(PointCloud2, names.OBSERVATIONS.format(kind="region"))
    cameras = [ros.publisher(Image, topic) for topic in (names.LEFT_IMAGE, names.RIGHT_IMAGE)]
    publish_static(ros, "base_link", frame.mount.frame, frame.mount.base_from_sensor)
    stamps = itertools.count(1)

    def send(encoding="bgr8"):
        header = outgoing.header(next(stamps), frame.mount.frame)
        for camera, image in zip(cameras, (frame.left, frame.right), strict=True):
            message = compat.image_message(header, image.pixels)
            message.encoding = encoding
            camera.publish(message)

    ros.wait_to_hear("saliency", "no CameraInfo", lambda: send("nonsense"))
    for topic, baseline_m in ((names.LEFT_INFO, 0), (names.RIGHT_INFO, frame.rig.baseline_m)):
        ros.publisher(CameraInfo, topic).publish(camera_info(frame.rig, baseline_m))
    ros.wait_to_hear("saliency", "'nonsense' is not supported", lambda: send("nonsense"))
    ros.wait(lambda: clouds, "observations", send)

    expected = StereoFrontEnd(Settings().stereo, Settings().saliency).process(frame).observations
    rows = rows_from_cloud(clouds[0], KEYPOINT_ROW)
    assert len(rows)
    assert clouds[0].header.frame_id == frame.mount.frame
    for name in KEYPOINT_ROW.names:
        np.testing.assert_allclose(rows[name], expected.rows[name], atol=1e-5)
    ros.interrupt()


def test_ekf_slam_outlives_bad_input_and_stands_in_for_missing_wheels(ros):
    ros.start(["ekf_slam"])
    tf = ros.record(TFMessage, names.TF)
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    publish_static(ros, "base_footprint", "base_link", se3.from_planar(np.array([0.2, 0, 0]), 0.1))
    motions = ros.publisher(PointCloud2, names.MOTION)
    ros.wait_to_hear("ekf_slam", "no field 'start'", lambda: motions.publish(PointCloud2()))
    wheels, broken = ros.publisher(Odometry, names.ODOM), Odometry()
    broken.pose.pose.position.x = float("nan")
    ros.wait_to_hear("ekf_slam", "pose is not finite", lambda: wheels.publish(broken))

    for second in range(1, 11):
        motion = Motion(second, second + 1, np.array([0.1, 0, 0]), 1e-6 * np.eye(3))
        motions.publish(wire.cloud_from_motion(motion, "base_link"))

    def links():
        return {link.child: link for message in tf for link in links_from_tf(message)}

    ros.wait(lambda: poses and stamp_of(poses[-1]) == 11, "the last pose")
    ros.wait(lambda: any(link.stamp == 11 for link in links().values()), "the last link")
    ros.wait(lambda: "odom" in links(), "map -> odom, which another thread sends")
    assert planar(poses[-1].pose.pose) == pytest.approx([1, 0, 0], abs=1e-3)
    assert {child: link.parent for child, link in links().items()} == {
        "odom": "map",
        "base_footprint": "odom",
    }
    assert links()["base_footprint"].translation == pytest.approx([0.8, 0, -0.1], abs=1e-3)
    ros.interrupt()


def test_map_to_odom_goes_on_while_the_filter_is_busy(ros):
    rclpy.init(args=[], domain_id=ros.domain, signal_handler_options=SignalHandlerOptions.NO)
    node, release = EkfSlamNode(), threading.Event()
    try:
        ros.executor.add_node(node)
        node.on_record(records.Odometry(node.now(), np.zeros(3)))
        node.worker.submit(release.wait)
        tf = ros.record(TFMessage, names.TF)
        ros.wait(lambda: len(tf) > 5, "map -> odom")
        assert {link.child for message in tf for link in links_from_tf(message)} == {"odom"}
    finally:
        release.set()
        ros.executor.remove_node(node)
        node.destroy_node()
        rclpy.shutdown()
