import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs import msg as nav
from sensor_msgs import msg as sensor
from support.ros_system import planar, publish_static

from salient_slam.core.records import Imu, Motion, Mount, Odometry
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.runtime.inputs import latched
from salient_slam.settings import FrameSettings

FILE = """/**:
  ros__parameters:
    calibration:
      laser: {frame: "laser", yaw_deg: 2.0, stamps_late_s: 0.05}
"""


def test_it_turns_by_the_gyro_and_publishes_the_calibration_from_its_file(ros, tmp_path):
    (tmp_path / "robot.yaml").write_text(FILE)
    ros.start(["ekf_slam"], params_file="robot.yaml")
    publish_static(ros, "base_link", "imu_link", np.eye(4))
    wheels, gyro = ros.publisher(nav.Odometry, names.ODOM), ros.publisher(sensor.Imu, "imu/data")
    motions = ros.publisher(sensor.PointCloud2, names.MOTION)
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    builder, start = MessageBuilder(outgoing.make_message, FrameSettings()), 100.0

    # The wheels skid, and report a third more than the turn of 0.6 rad/s.
    for step in range(41):
        for stamp in start + step / 20 + np.arange(5) / 100:
            rates, force = np.array([0, 0, 0.6]), np.array([0, 0, 9.8])
            gyro.publish(
                next(builder.messages(Imu(stamp, Mount("imu_link", np.eye(4)), rates, force)))[1]
            )
        odometry = Odometry(start + step / 20, np.array([0, 0, 0.04 * step]))
        count, message = len(poses), next(builder.messages(odometry))[1]
        wheels.publish(message)
        ros.wait(lambda seen=count: len(poses) > seen, "a pose")
    assert planar(poses[-1].pose.pose)[2] == pytest.approx(1.2, abs=0.15)

    seen = Motion(
        101.8, 101.9, np.array([0, 0, 0.06]), np.eye(3), "laser", Mount("laser", np.eye(4))
    )
    motions.publish(wire.cloud_from_motion(seen, "base_link"))
    ros.wait(lambda: ros.figure("ekf_slam", "laser stamps_late_s"), "the laser's calibration")
    clouds = ros.record(sensor.PointCloud2, names.CALIBRATION, latched())
    ros.wait(lambda: clouds, "the latched calibration")
    sensors = {one.frame: one for one in wire.calibration_from_cloud(clouds[-1])}
    assert sensors.keys() == {"laser", "imu_link"}
    assert sensors["laser"].stamps_late_s == pytest.approx(0.05, abs=0.005)
    assert ros.figure("ekf_slam", "laser yaw_rad") == pytest.approx(np.radians(2), abs=0.003)
    assert ros.figure("ekf_slam", "received /imu") == 41 * 5
    assert ros.figure("ekf_slam", "dropped under load") == 0
