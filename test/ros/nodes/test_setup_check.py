import itertools

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs import msg as nav
from sensor_msgs.msg import LaserScan, PointCloud2
from support.ros_drive import readers_of
from support.ros_system import planar, publish_static
from tf2_msgs.msg import TFMessage

from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import Odometry, Scan
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.io.sensors.messages import links_from_tf, stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.runtime.inputs import latched
from salient_slam.settings import FrameSettings
from salient_slam.sim.faults.setup import miscounted, restamped
from salient_slam.sim.simulation import LASER_MOUNT, START_STAMP, Simulation, SimulatorSettings

NODES = ["setup_check", "laser_features", "ekf_slam"]


def test_the_nodes_start_again_with_a_turned_late_laser_and_large_wheels_repaired(ros):
    simulation = Simulation(SimulatorSettings(rows=1))
    records = (one for one in simulation.records() if isinstance(one, Odometry | Scan))
    records = restamped(miscounted(records, 2, 2), Scan, lambda stamp: stamp - 3)
    ros.start(NODES, sensors="laser", one_process="true")
    told = LASER_MOUNT.base_from_sensor @ se3.from_planar(np.array([0, 0, np.pi / 2]))
    publish_static(ros, "base_link", "laser", told)
    outputs = {names.ODOM: nav.Odometry, names.SCAN: LaserScan}
    outputs = {topic: ros.publisher(kind, topic) for topic, kind in outputs.items()}
    poses, links = ros.record(PoseWithCovarianceStamped, names.POSE), ros.record(TFMessage, "/tf")
    builder, sent = MessageBuilder(outgoing.make_message, FrameSettings()), []

    def drive(count):
        for record in itertools.islice(records, count):
            topic, message = next(builder.messages(record))
            outputs[topic].publish(message)
            sent.extend([record] * isinstance(record, Odometry))

    def is_read_by(topic, *nodes):
        return set(readers_of(ros, f"/{topic}")) >= set(nodes)

    ros.wait(lambda: is_read_by(names.ODOM, *NODES) and is_read_by(names.SCAN, *NODES[:2]), "nodes")
    ros.wait_to_hear("ekf_slam", "started again", lambda: drive(15 * (len(sent) < 280)))
    for cause in ("turned by 90 degrees", "behind the odometry", "times the distance"):
        ros.wait_to_hear("setup_check", cause)
    ros.wait(lambda: not is_read_by(names.SCAN, "setup_check"), "the check to stop listening")

    poses.clear()
    while sent[-1].stamp < START_STAMP + 22:
        drive(6)
        ros.wait(lambda: poses and stamp_of(poses[-1]) > sent[-1].stamp - 0.01, "the pose")
    first, last = (planar(one.pose.pose) for one in (poses[0], poses[-1]))
    true = simulation.truth.at(np.array([stamp_of(poses[0]), stamp_of(poses[-1])]))
    np.testing.assert_allclose(se2.between(first, last), se2.between(*true), atol=0.06)
    links.clear()
    ros.wait(lambda: len(links) > 3, "map -> odom")
    (link,) = links_from_tf(links[-1])
    by_tf = se2.compose(se3.to_planar(link.parent_from_child()), sent[-1].odom_from_base)
    np.testing.assert_allclose(by_tf, last, atol=0.03)
    clouds = ros.record(PointCloud2, names.CALIBRATION, latched())
    ros.wait(lambda: clouds and wire.calibration_from_cloud(clouds[-1]), "the calibration")
    (laser,) = wire.calibration_from_cloud(clouds[-1])
    np.testing.assert_allclose(laser.base_from_sensor, LASER_MOUNT.base_from_sensor, atol=0.05)
