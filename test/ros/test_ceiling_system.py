"""The cheap robot: one upward camera and wheels, under the nodes of slam.launch.py."""

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image
from support.ros_drive import drive, track_of
from support.ros_system import publish_static, rms_m

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime import compat
from salient_slam.sim.simulation import Simulation

PARAMETERS = """
/**:
  ros__parameters:
    simulator: {rows: 1, columns: 2, wheel_slip_deg: 10}
"""


def test_the_ceiling_alone_localises(ros, tmp_path):
    params_file = tmp_path / "params.yaml"
    params_file.write_text(PARAMETERS)
    simulation = Simulation(load_settings(params_file).simulator)
    arguments = {"params_file": str(params_file), "use_sim_time": "true", "speed": "0"}
    ros.start(processes.DEMO_NODES, sensors="ceiling", **arguments)
    assert set(ros.processes) == {
        "setup_check",
        "ceiling_features",
        "ekf_slam",
        "places",
        "simulator",
    }
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    truths = ros.record(PoseStamped, names.GROUND_TRUTH)
    pictures = ros.record(Image, names.CEILING_DEBUG_IMAGE, 1)
    drive(ros, "", truths, "ceiling", {"ceiling/image_raw/compressed": "ceiling_features"})

    ros.wait(lambda: stamp_of(poses[-1]) > simulation.odometry.stamps[-1] - 1e-3, "the last pose")
    truth, online = track_of(truths, lambda m: m.pose), track_of(poses, lambda m: m.pose.pose)
    odometry_error = rms_m(simulation.odometry.poses, truth.at(simulation.odometry.stamps))
    assert rms_m(online.poses, truth.at(online.stamps)) < min(0.15, odometry_error / 2)
    assert pictures[-1].width == 320
    assert "nothing publishes" not in ros.log("ekf_slam")
    ros.interrupt()


def test_a_covered_lens_coasts_with_growing_covariance_and_both_nodes_say_so(ros):
    ros.start(SLAM_NODES, sensors="ceiling")
    publish_static(ros, "base_link", "up", se3.from_planar(np.zeros(3), 0.5))
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    wheels = ros.publisher(Odometry, names.ODOM)
    infos = ros.publisher(CameraInfo, names.CEILING_INFO)
    images = ros.publisher(Image, names.CEILING_IMAGE)
    camera, stamps = Camera.pinhole(320, 240, 150), iter(np.arange(100, 1000, 0.5))

    def drive_on():
        stamp = next(stamps)
        odometry = Odometry(header=outgoing.header(stamp, "odom"), child_frame_id="base_link")
        odometry.pose.pose = outgoing.pose(np.array([stamp / 2, 0, 0]))
        wheels.publish(odometry)
        header = outgoing.header(stamp, "up")
        infos.publish(CameraInfo(header=header, width=320, height=240, k=camera.matrix.ravel()))
        images.publish(compat.image_message(header, np.full((240, 320, 3), 8, np.uint8)))

    ros.wait_to_hear("ceiling_features", "the lens is covered", drive_on)
    ros.wait_to_hear("ekf_slam", "coasting on the wheels", drive_on)
    assert (np.diff([message.pose.covariance[7] for message in poses]) > 0).all()
