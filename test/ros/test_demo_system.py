"""The nodes of demo.launch.py, as separate processes over DDS, judged by ground truth."""

from pathlib import Path

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs import msg as nav
from scipy.spatial import cKDTree
from sensor_msgs.msg import Image, PointCloud2
from support.ros_drive import drive, track_of
from support.ros_system import planar, rms_m
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import LANDMARK_ROW
from salient_slam.io.cameras import images
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.sensors.messages import links_from_tf, stamp_of
from salient_slam.ros.conversions.clouds import rows_from_cloud
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim.simulation import Simulation

PARAMETERS = """
/**:
  ros__parameters:
    simulator: {rows: 1, columns: 2, image_width: 320, wheel_slip_deg: 10}
"""
NAMESPACE = "/robot"


def test_the_graph_localises_and_maps(ros, tmp_path):
    params_file = tmp_path / "params.yaml"
    params_file.write_text(PARAMETERS)
    simulation = Simulation(load_settings(params_file).simulator)
    ros.start(
        processes.DEMO_NODES,
        namespace=NAMESPACE,
        params_file=str(params_file),
        use_sim_time="true",
        speed="0",
    )
    tf = ros.record(TFMessage, f"{NAMESPACE}/tf")
    poses = ros.record(PoseWithCovarianceStamped, f"{NAMESPACE}/slam/pose")
    truths = ros.record(PoseStamped, f"{NAMESPACE}/ground_truth")
    pictures = ros.record(Image, f"{NAMESPACE}/saliency/debug_image", 1)
    expected = ros.record(PointCloud2, f"{NAMESPACE}/slam/expected_regions")
    readers = {
        "slam/expected_regions": "saliency",
        "slam/motion": "ekf_slam",
        "scan": "grid_mapper",
        "stereo/right/image_rect_color/compressed": "saliency",
    }
    drive(ros, NAMESPACE, truths, "region", readers)

    ends_at = simulation.odometry.stamps[-1]
    ros.wait(lambda: poses and stamp_of(poses[-1]) > ends_at - 1e-3, "the last pose")
    assert any(cloud.width for cloud in expected), "landmarks for top-down search"
    truth = track_of(truths, lambda message: message.pose)
    odometry_error = rms_m(simulation.odometry.poses, truth.at(simulation.odometry.stamps))
    limit_m = min(0.15, odometry_error / 2)

    online = track_of(poses, lambda message: message.pose.pose)
    pose_error = rms_m(online.poses, truth.at(online.stamps))
    assert len(online) > 0.9 * len(simulation.odometry)
    assert {message.header.frame_id for message in poses} == {"map"}
    covariance = poses[-1].pose.covariance.reshape(6, 6)[np.ix_([0, 1, 5], [0, 1, 5])]
    assert (np.linalg.eigvalsh(covariance) > 0).all()

    # As a TF listener would: chain both links at the stamp of each odometry.
    map_from_odom, odom_from_base = link_of(tf, "map", "odom"), link_of(tf, "odom", "base_link")
    chained = se2.compose(map_from_odom.at(odom_from_base.stamps), odom_from_base.poses)
    tf_error = rms_m(chained, truth.at(odom_from_base.stamps))
    assert map_from_odom.stamps[-1] > odom_from_base.stamps[-1]

    # Subscribing only now shows that a late RViz gets everything.
    paths = ros.record(nav.Path, f"{NAMESPACE}/slam/path", 1)
    clouds = ros.record(PointCloud2, f"{NAMESPACE}/slam/landmarks", 1)
    markers = ros.record(MarkerArray, f"{NAMESPACE}/slam/landmark_uncertainty", 1)
    maps = ros.record(nav.OccupancyGrid, f"{NAMESPACE}/map", latched())
    ros.wait(lambda: len(paths) > 2 and clouds and markers and maps, "path, landmarks and map")
    ros.wait(lambda: stamp_of(maps[-1]) > ends_at - 1, "the final map")
    path = track_of(paths[-1].poses, lambda message: message.pose)
    path_error = rms_m(path.poses, truth.at(path.stamps))
    precision, free_share = judge_map(maps[-1], simulation)
    print(f"{odometry_error=:.3f} {pose_error=:.3f} {tf_error=:.3f} {path_error=:.3f}")
    print(f"{precision=:.3f} {free_share=:.3f}")

    assert max(pose_error, tf_error, path_error) < limit_m
    assert precision > 0.85
    assert free_share > 0.99
    merged = ros.record(nav.OccupancyGrid, f"{NAMESPACE}/map/merged", latched())
    laser_cells = maps[-1].data.count(100)
    ros.wait(lambda: merged and merged[-1].data.count(100) > laser_cells + 50, "voxels in the map")
    _, merged_free_share = judge_map(merged[-1], simulation)
    assert merged_free_share > 0.99
    assert len(path) < len(online) / 2
    landmarks = rows_from_cloud(clouds[-1], LANDMARK_ROW)
    assert len(landmarks) >= 5
    assert [m.id for m in markers[-1].markers if m.ns == "landmarks"] == landmarks["id"].tolist()
    assert any(marker.ns == "lines" and marker.points for marker in markers[-1].markers)
    assert images.decode(pictures[-1]).shape == (240, 320, 3)
    readers = ros.node.get_subscriptions_info_by_topic(f"{NAMESPACE}/ground_truth")
    assert [reader.node_name for reader in readers] == ["probe"]
    assert_rviz_can_hear_its_topics(ros)
    ros.interrupt()


def link_of(tf, parent, child):
    links = [link for message in tf for link in links_from_tf(message) if link.child == child]
    assert {link.parent for link in links} == {parent}
    poses = [se3.to_planar(link.parent_from_child()) for link in links]
    return Track([link.stamp for link in links], poses)


def judge_map(message, simulation):
    """The share of occupied cells within 10 cm of a true surface, and of the route that is free."""
    info = message.info
    cells = np.reshape(message.data, (info.height, info.width))
    origin = planar(info.origin)[:2]
    occupied = origin + (np.argwhere(cells == 100)[:, ::-1] + 0.5) * info.resolution
    assert len(occupied) * info.resolution > 25  # metres of wall
    outlines = [
        np.linspace(corner, following, 400)
        for (x0, y0), (x1, y1) in ((box.low[:2], box.high[:2]) for box in simulation.world.solids)
        for corner in ((x0, y0), (x1, y1))
        for following in ((x0, y1), (x1, y0))
    ]
    distances, _ = cKDTree(np.concatenate(outlines)).query(occupied)
    columns, rows = ((simulation.truth.poses[:, :2] - origin) // info.resolution).astype(int).T
    return np.mean(distances < 0.1), np.mean(cells[rows, columns] == 0)


def assert_rviz_can_hear_its_topics(ros):
    config = yaml.safe_load((Path(__file__).parents[2] / "rviz" / "slam.rviz").read_text())
    for display in config["Visualization Manager"]["Displays"]:
        if topic := display.get("Topic"):
            (offer,) = ros.node.get_publishers_info_by_topic(f"{NAMESPACE}/{topic['Value']}")
            durability = topic["Durability Policy"].upper().replace(" ", "_")
            assert offer.qos_profile.durability.name == durability
            assert offer.qos_profile.reliability.name == "RELIABLE"
