from functools import partial

import numpy as np
import pytest
from support import bags
from support.bags import ROS1, ROS2, stream

from salient_slam.core.records import Imu, Mount
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.writer import write_bag
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

UPSIDE_DOWN = ("base_link", "imu_link", (0.0, 0.1, 0.2), (1.0, 0.0, 0.0, 0.0))
NOTHING = (0, 0, 0)


def read(path):
    with open_bag(path, FrameSettings()) as bag:
        return bag, [record for record in bag.records() if isinstance(record, Imu)]


def read_rover(folder, imus, m=ROS2):
    topics = bags.rover(m) | {"/tf_static": [(0.0, m.tf(0.0, UPSIDE_DOWN, *bags.MOUNTS))]}
    topics |= {topic: stream(partial(m.imu, **fields)) for topic, fields in imus.items()}
    return read(
        bags.write(folder / "drive.bag", topics, "ros1")
        if m.ros1
        else bags.write(folder / "drive", topics)
    )


@pytest.mark.parametrize("messages", [ROS1, ROS2], ids=["ros1", "ros2"])
def test_an_imu_is_found_with_its_mount(tmp_path, messages):
    bag, readings = read_rover(tmp_path, {"/imu/data_raw": {}}, messages)
    assert "Found the IMU on /imu/data_raw." in bag.notes
    assert len(readings) == len(bags.TIMES)
    assert readings[0].is_mounted
    np.testing.assert_allclose(readings[0].mount.base_from_sensor[2], (0, 0, -1, 0.2))
    np.testing.assert_allclose(readings[0].angular_velocity, (0, 0, 0.1))


def test_a_robot_without_one_hears_nothing_of_it(tmp_path):
    assert "IMU" not in " ".join(read_rover(tmp_path, {})[0].notes)


@pytest.mark.parametrize(
    ("topic", "fields"),
    [
        ("/imu", {"frame": "nowhere"}),
        ("/imu", {"marks": (-1, 0)}),
        ("/imu", {"rates": NOTHING}),
        ("/imu", {"force": NOTHING}),
        ("/oak/imu", {"frame": "camera"}),
        ("/gt/imu", {}),
    ],
)
def test_the_complete_imu_on_the_base_is_preferred(tmp_path, topic, fields):
    bag, _ = read_rover(tmp_path, {topic: fields, "/sensors/imu/data": {}})
    assert bag.sources["imu"].label == "/sensors/imu/data"


def test_separate_gyro_and_accelerometer_topics_are_joined(tmp_path):
    split = {"/camera/accel/sample": {"rates": NOTHING}, "/camera/gyro/sample": {"force": NOTHING}}
    _, readings = read_rover(tmp_path, split)
    assert len(readings) == len(bags.TIMES)
    np.testing.assert_allclose(readings[-1].linear_acceleration, (0, 0, 9.8))
    np.testing.assert_allclose(readings[-1].angular_velocity, (0, 0, 0.1))


def test_an_accelerometer_alone_is_named_as_of_no_use(tmp_path):
    bag, readings = read_rover(tmp_path, {"/imu": {"marks": (-1, 0)}})
    assert not readings
    assert any("Cannot use the IMU on /imu: its angular velocity" in note for note in bag.notes)


@pytest.mark.parametrize(
    ("fields", "upward"),
    [
        ({"force": (0, 0, 1)}, 9.80665),
        ({"force": (0.1, 0, 0.02)}, 0),
        ({"force": (0, 0, np.nan)}, 0),
        ({"marks": (0, -1)}, 0),
    ],
    ids=["in g", "without gravity", "not finite", "marked absent"],
)
def test_acceleration_comes_in_si_units_with_gravity_or_not_at_all(fields, upward):
    (reading,) = SensorAssembler(FrameSettings()).add(Role.IMU, ROS2.imu(0, **fields))
    np.testing.assert_allclose(reading.linear_acceleration, (0, 0, upward))


def test_a_node_waits_a_while_for_tf_and_then_does_without():
    assembler = SensorAssembler(FrameSettings())
    assembler.imu.tf_patience_s = 1.0
    assert not assembler.add(Role.IMU, ROS2.imu(0))
    assert not assembler.add(Role.IMU, ROS2.imu(1.5))[0].is_mounted
    assembler.add(Role.TF_STATIC, ROS2.tf(0, UPSIDE_DOWN))
    assert assembler.add(Role.IMU, ROS2.imu(2))[0].is_mounted


@pytest.mark.parametrize("is_mounted", [True, False])
def test_written_readings_come_back(tmp_path, is_mounted):
    rates, force = np.array([0.1, 0.2, 0.3]), np.array([0, 9.8, 0]) * is_mounted
    sent = Imu(bags.EPOCH + 0.5, Mount("imu_link", np.eye(4)), rates, force, is_mounted)
    write_bag(tmp_path / "bag", [sent], FrameSettings())
    (received,) = read(tmp_path / "bag")[1]
    assert (received.stamp, received.is_mounted) == (sent.stamp, is_mounted)
    np.testing.assert_equal(
        [received.angular_velocity, received.linear_acceleration], [rates, force]
    )
