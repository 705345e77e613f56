"""The simulator node with the faults that demo.launch.py gives it."""

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from salient_slam.io.sensors.messages import links_from_tf
from salient_slam.ros import names
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim.simulation import IMU_MOUNT, LASER_MOUNT


def test_an_imperfect_robot_has_an_imu_and_tf_gives_only_the_described_mounts(ros):
    ros.start(["simulator"], faults="ordinary", use_sim_time="true")
    readings = ros.record(Imu, names.IMU, qos_profile_sensor_data)
    mounts = ros.record(TFMessage, names.TF_STATIC, latched())
    ros.wait(lambda: readings and mounts, "the IMU and the mounts")
    assert readings[0].header.frame_id == IMU_MOUNT.frame
    assert readings[0].linear_acceleration.y < -9
    links = {link.child: link.parent_from_child() for link in links_from_tf(mounts[0])}
    for mount in (IMU_MOUNT, LASER_MOUNT):
        np.testing.assert_allclose(links[mount.frame], mount.base_from_sensor, atol=1e-9)
    ros.interrupt()
