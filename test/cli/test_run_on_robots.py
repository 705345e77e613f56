"""Profiles, mounts from YAML, and what the base drivers of Pioneers and PowerBots send."""

import numpy as np
import pytest
from support import bags
from support.bags import ROS2, stream

from salient_slam.cli.main import main
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.config.settings_file import load_settings

RESULTS = ("trajectory.tum", "trajectory_online.tum", "map.pgm", "map.yaml")
POWERBOT_LASER = ("base_link", "laser", (0.251, 0.0, 0.2), (1.0, 0.0, 0.0, 0.0))


def drive(slash="", variances=(0.01,) * 6, ignored=np.nan, topic="/odom"):
    """Towards a wall that stands askew, so that a laser the wrong way up draws another map."""

    def odometry(time):
        message = ROS2.odometry(time, time / 2, 0.0, f"{slash}odom", f"{slash}base_link")
        message.pose.covariance = message.twist.covariance = np.diag(np.float64(variances)).ravel()
        return message

    def scan(time):
        message = ROS2.scan(time, f"{slash}laser")
        angles = np.linspace(-1, 1, 21)
        message.ranges = np.float32((3 - time / 2) / (np.cos(angles) + 0.2 * np.sin(angles)))
        message.ranges[3:8], message.range_min = ignored, 0.0
        return message

    parent, child, *pose = POWERBOT_LASER
    return {
        "/tf_static": [(0.0, ROS2.tf(0.0, (slash + parent, slash + child, *pose)))],
        topic: stream(odometry),
        "/scan": stream(scan),
    }


def results(folder, topics, robot="powerbot"):
    bag = bags.write(folder / "bag", topics)
    assert main(["run", str(bag), "-o", str(folder / "out"), "--robot", robot]) == 0
    return {name: (folder / "out" / name).read_bytes() for name in RESULTS}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return results(tmp_path_factory.mktemp("clean"), drive())


@pytest.mark.parametrize(
    "quirks",
    [
        pytest.param({"variances": (0,) * 6}, id="zero covariance of rosaria2 and ros2aria"),
        pytest.param({"slash": "/"}, id="slashes of ros2aria"),
        pytest.param({"ignored": -1.0}, id="ignored beams of rosaria2"),
        pytest.param(
            {"topic": "/pose", "variances": (1e-3, 1e-3, 1e6, 1e6, 1e6, 1e3)}, id="pose of p2os"
        ),
    ],
)
def test_a_base_drivers_quirks_change_nothing(tmp_path, clean, quirks):
    assert results(tmp_path, drive(**quirks)) == clean


@pytest.mark.parametrize("robot", ["powerbot", "pioneer3dx"])
def test_the_profile_places_the_laser_where_tf_does_not(tmp_path, clean, robot):
    topics = drive()
    del topics["/tf_static"]
    assert (results(tmp_path, topics, robot)["map.pgm"] == clean["map.pgm"]) == (
        robot == "powerbot"
    )


def test_the_users_settings_win_over_the_profile_one_by_one(tmp_path):
    (tmp_path / "mine.yaml").write_text("frames: {mounts: {laser: {z: 1, y: 1}}}")
    frames = load_settings(tmp_path / "mine.yaml", ["frames.mounts.laser.y=2"], "pioneer3dx").frames
    assert frames.mounts.by_frame()["laser"][:3, 3].tolist() == [0.021, 2, 1]


@pytest.mark.parametrize(
    "robot, size", [("pioneer3dx", (0.425, 0.511)), ("powerbot", (0.68, 0.911))]
)
def test_a_profile_has_its_robots_size(robot, size):
    body = load_settings(robot=robot).frames.footprint
    assert (body.width_m, body.front_m + body.rear_m) == pytest.approx(size)


def test_an_unknown_robot_is_refused_with_the_known_ones(tmp_path, capsys):
    assert main(["run", "bag", "-o", str(tmp_path), "--robot", "p3dx"]) == 2
    assert "only for pioneer3dx and powerbot" in capsys.readouterr().err


def test_cameras_are_found_by_their_mounts_in_a_bag_without_tf(tmp_path):
    topics = bags.stereo() | {
        "/odom": stream(ROS2.odometry),
        "/top/image_raw": stream(lambda time: ROS2.image(time, "skyward")),
        "/top/camera_info": stream(lambda time: ROS2.info(time, "skyward")),
    }
    given = ["stereo.frame=camera", "stereo.z=0.5", "ceiling.frame=skyward"]
    frames = load_settings(overrides=[f"frames.mounts.{one}" for one in given]).frames
    with open_bag(bags.write(tmp_path / "bag", topics), frames) as bag:
        pair, ceiling = (next(bag.records([sensor])) for sensor in ("stereo", "ceiling"))
    np.testing.assert_allclose(
        pair.mount.base_from_sensor[:3, 2:].T, [(1, 0, 0), (0, 0, 0.5)], atol=1e-9
    )
    assert ceiling.mount.base_from_sensor[2, 2] == pytest.approx(1)


def test_a_turtlebot_with_a_depth_cameras_scan_and_no_static_tf_ends_where_it_began(data, tmp_path):
    assert main(["run", str(data / "small_robots/turtlebot2.bag"), "-o", str(tmp_path)]) == 0
    path = np.loadtxt(tmp_path / "trajectory.tum")[:, 1:3]
    assert 1.4 < np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 2.5
    assert np.linalg.norm(path[-1] - path[0]) < 0.2
