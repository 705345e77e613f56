import numpy as np
import pytest
from support import bags
from support.bags import EPOCH, ROS2, rover, stream

from salient_slam.core.geometry import se3
from salient_slam.core.records import Mount
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.lidar import scan_from_cloud
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

RADIUS_M, PERIOD_S = 4.0, 0.1
UPRIGHT = se3.from_quaternion((0, 0, 0.3), (0, 0, 0, 1))
DATATYPES = {"u4": 6, "f4": 7, "f8": 8}


def cloud(time=0.0, frame="laser", mount=UPRIGHT, clock=("intensity", "f4", 0, 0)):
    """Sixteen rings that turn clockwise from 1 rad, in a round room with a floor."""
    phase, up = np.meshgrid(np.arange(900) / 900, np.radians(np.arange(-15, 16, 2)))
    bearing = 1 - 2 * np.pi * phase.ravel()
    rays = np.array([np.cos(bearing), np.sin(bearing), np.tan(up.ravel())])
    x, y, z = mount[:3, :3] @ rays
    reach = np.minimum(RADIUS_M / np.hypot(x, y), mount[2, 3] / np.maximum(-z, 1e-9))
    name, kind, origin, unit = clock
    rows = np.zeros(len(reach), [("x", "f4"), ("y", "f4"), ("z", "f4"), (name, kind)])
    rows["x"], rows["y"], rows["z"] = rays * reach
    rows["x"][::50], rows[name] = np.nan, (origin + phase.ravel() * PERIOD_S) * unit
    fields = [
        ROS2.make("sensor_msgs/PointField", key, offset, DATATYPES[dtype.str[1:]], 1)
        for key, (dtype, offset) in rows.dtype.fields.items()
    ]
    layout = 1, len(rows), fields, False, rows.itemsize, rows.nbytes, rows.view(np.uint8), False
    return ROS2.make("sensor_msgs/PointCloud2", ROS2.header(time, frame), *layout)


@pytest.mark.parametrize("quaternion", [(0, 0, 0, 1), (1, 0, 0, 0), (0, 0.1, 0.3, 1)])
def test_the_scan_is_level_and_free_of_the_floor(quaternion):
    mount = se3.from_quaternion((0, 0, 0.2), quaternion)
    scan = scan_from_cloud(cloud(mount=mount), Mount("laser", mount))
    ranges = scan.ranges[np.isfinite(scan.ranges)]
    assert len(ranges) > 800 and scan.mount.base_from_sensor[2, 2] == pytest.approx(1)
    np.testing.assert_allclose(ranges, RADIUS_M, atol=1e-3)


@pytest.mark.parametrize(
    "clock",
    [
        ("time", "f4", 0, 1),
        ("time", "f4", -PERIOD_S, 1),
        ("t", "u4", 0, 1e9),
        ("timestamp", "f8", EPOCH, 1),
        ("timestamp", "f8", EPOCH, 1e9),
    ],
)
def test_each_beam_keeps_the_time_of_its_points(clock):
    scan = scan_from_cloud(cloud(clock=clock), Mount("laser", UPRIGHT))
    half_way = (1 - np.pi - scan.angle_min) / scan.angle_increment
    expected_s = PERIOD_S / 2 + min(clock[2], 0)
    assert scan.stamp - EPOCH + half_way * scan.time_increment == pytest.approx(
        expected_s, abs=1e-3
    )


def test_a_damaged_cloud_does_not_hold_up_the_next():
    assembler, damaged = SensorAssembler(FrameSettings()), cloud(frame="base_link")
    damaged.data = damaged.data[:100]
    assert assembler.add(Role.SCAN, damaged) == []
    assert "damaged" in assembler.waiting_for()["laser"]
    assert len(assembler.add(Role.SCAN, cloud(frame="base_link"))) == 1


@pytest.mark.parametrize(
    "topic, frame, has_scan, label",
    [
        ("/velodyne_points", "laser", False, "/velodyne_points"),
        ("/velodyne_points", "laser", True, "/scan"),
        ("/camera/depth/points", "camera", False, None),
        ("/cloud", "map", False, None),
    ],
)
def test_only_a_lidars_clouds_stand_in_for_a_laser(tmp_path, topic, frame, has_scan, label):
    topics = rover() | {topic: stream(lambda time: cloud(time, frame), [0, 0.1])}
    if not has_scan:
        del topics["/scan"]
    with open_bag(bags.write(tmp_path / "bag", topics), FrameSettings()) as bag:
        assert getattr(bag.sources.get("laser"), "label", None) == label
