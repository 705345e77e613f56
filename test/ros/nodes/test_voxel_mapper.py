"""A robot with wheels and a depth camera, under the nodes of demo.launch.py."""

import numpy as np
from nav_msgs.msg import OccupancyGrid
from numpy.lib.recfunctions import structured_to_unstructured
from sensor_msgs.msg import PointCloud2
from support.ros_drive import readers_of, set_speed

from salient_slam.ros import names
from salient_slam.ros.conversions.clouds import rows_from_cloud
from salient_slam.ros.nodes.voxel_mapper import POINT_ROW
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim.simulation import Simulation, SimulatorSettings

NODES = ("saliency", "loop_closer", "ekf_slam", "voxel_mapper", "simulator")


def points_of(cloud):
    return structured_to_unstructured(rows_from_cloud(cloud, POINT_ROW))


def test_a_depth_camera_draws_the_map_and_a_saved_one_is_served(ros, tmp_path):
    small = ["--param", "simulator.image_width:=320"]
    ros.start(NODES, small, sensors="depth", use_sim_time="true", speed="0")
    maps = ros.record(OccupancyGrid, names.MAP, latched())
    merged = ros.record(OccupancyGrid, names.MERGED_MAP, latched())
    obstacles = ros.record(PointCloud2, names.VOXEL_OBSTACLES, 1)
    regions = ros.record(PointCloud2, names.OBSERVATIONS.format(kind="region"))
    readers = {"saliency", "loop_closer", "voxel_mapper"}
    colour = f"/{names.COLOUR_IMAGE}/compressed"
    ros.wait(lambda: readers <= set(readers_of(ros, colour)), "the camera nodes")
    set_speed(ros, "", 1.0)
    ros.wait(lambda: maps and obstacles and obstacles[-1].width > 300, "a map and obstacles")
    ros.wait(lambda: any(cloud.width for cloud in regions), "keypoints placed by depth")
    points = points_of(obstacles[-1])
    solids = Simulation(SimulatorSettings()).world.solids
    gaps = [np.maximum(box.low - points, points - box.high).max(axis=1) for box in solids]
    assert np.mean(np.abs(gaps).min(axis=0) < 0.1) > 0.9
    assert {0, 100} <= set(maps[-1].data)
    ros.wait(lambda: merged and merged[-1].data == maps[-1].data, "the same grid for Nav2")
    ros.interrupt()

    ros.processes.clear()
    saved = {"map": str(tmp_path / "session.slam"), "localize": "true"}
    ros.start(["voxel_mapper"], namespace="/next", sensors="depth,laser", **saved)
    voxels = ros.record(PointCloud2, f"/next/{names.VOXELS}", latched())
    grids = ros.record(OccupancyGrid, f"/next/{names.VOXEL_MAP}", latched())
    ros.wait(lambda: voxels and grids, "the saved voxels")
    assert len(points_of(voxels[-1])) > 300
    for topic in (names.MAP, names.MERGED_MAP):
        assert not ros.node.get_publishers_info_by_topic(f"/next/{topic}")
    ros.interrupt()
