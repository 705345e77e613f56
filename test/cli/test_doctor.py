import importlib.util

import pytest
from rosbags import interfaces, rosbag2
from support import bags
from support.bags import EPOCH, FORWARD, LEVEL, MOUNTS, ROS2, TIMES, rover, stereo, stream
from support.wall_pair import LEFT, RIGHT, wall_pair

from salient_slam.cli.main import main

LONG = [tick / 10 for tick in range(400)]
NOSE_UP = (0.0, -(0.5**0.5), 0.0, 0.5**0.5)


def mounted(frame, quaternion):
    others = [link for link in MOUNTS if link[1] != frame]
    return {"/tf_static": [(0, ROS2.tf(0, *others, ("base_link", frame, (0, 0, 1), quaternion)))]}


def camera(name, frame, **info):
    return {
        f"/{name}/image_raw": stream(lambda time: ROS2.image(time, frame)),
        f"/{name}/camera_info": stream(lambda time: ROS2.info(time, frame, **info)),
    }


def scans(stamp_at, times=TIMES):
    return {"/scan": stream(lambda time: ROS2.scan(stamp_at(time)), times)}


@pytest.fixture
def doctor(tmp_path, capsys):
    """Gives the exit status, and the lines that name faults."""

    def doctor(bag, *options):
        path = bags.write(tmp_path / "bag", bag) if isinstance(bag, dict) else bag
        status = main(["doctor", str(path), *options])
        lines = capsys.readouterr().out.splitlines()
        return status, [line for line in lines if line.startswith("FAULT")]

    return doctor


FAULTS = {
    "silent images": (
        {topic: entries for topic, entries in stereo().items() if "right/image" not in topic},
        ["/stereo/right/image_raw: it is silent", "Similar topics: /stereo/left/image_rect"],
    ),
    "stopped": (
        {"/odom": stream(ROS2.odometry, LONG)} | scans(float, LONG[:150]),
        ["/scan: it is silent from 21", "Check its driver"],
    ),
    "dropped": (
        {"/odom": stream(ROS2.odometry, LONG[:50])}
        | scans(float, [time for tick, time in enumerate(LONG[:50]) if tick % 3]),
        ["/scan: 32% of its frames are dropped", "reliably"],
    ),
    "dropped evenly": (
        camera("front", "camera") | {"/front/image_raw": stream(ROS2.image, TIMES[::3])},
        ["/front/image_raw: 63% of its frames are dropped"],
    ),
    "skew": (
        stereo() | {"/stereo/left/image_rect": stream(lambda time: ROS2.image(time + 0.03))},
        ["never pair", "30 ms", "Synchronise"],
    ),
    "no clock": (scans(lambda time: -EPOCH), ["stand still at 0", "use_sim_time", "/clock"]),
    "clocks": (scans(lambda time: time - 37), ["/scan", "37.0 s behind those of /odom", "chrony"]),
    "loop": (scans(lambda time: time % 3, LONG[:45]), ["/scan: its stamps jumped back by 2.9 s"]),
    "link": (
        {"/scan": stream(lambda time: ROS2.scan(time, "lidar"))},
        ["no link from 'base_link' to 'lidar'", "/tf_static", "frames.mounts"],
    ),
    "stereo not optical": (stereo() | mounted("camera", LEVEL), ["optical rotation", "roll -90"]),
    "single not optical": (
        camera("cam", "camera") | mounted("camera", LEVEL),
        ["optical rotation"],
    ),
    "ceiling ahead": (
        camera("ceiling", "skyward") | mounted("skyward", FORWARD),
        ["does not look up", "90 degrees", "correct its mount"],
    ),
    "ceiling not optical": (
        camera("ceiling", "skyward") | mounted("skyward", NOSE_UP),
        ["does not look up", "lacks the optical rotation"],
    ),
    "uncalibrated": (stereo(focal=0), ["not calibrated", "camera_calibration"]),
    "uncalibrated ceiling": (camera("ceiling", "skyward", focal=0), ["not calibrated"]),
    "size": (stereo(width=128), ["are 64x48 but their CameraInfo is for 128x48", "Calibrate at"]),
    "ceiling size": (camera("ceiling", "skyward", width=128), ["CameraInfo is for 128x48"]),
    "vast": (stereo(width=10**6), ["over the limit of 20 megapixels"]),
    "zero baseline": (stereo(baseline=0), ["baseline is zero", "-fx * baseline"]),
    "negative baseline": (stereo(baseline=-0.1), ["baseline is negative", "swapped"]),
    "swapped images": (wall_pair(RIGHT, LEFT), ["left and right are swapped", "Exchange"]),
    "8-bit depth": (camera("depth", "camera"), ["8 bits cannot hold a range", "16UC1"]),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_named_once_with_its_mend(doctor, name):
    topics, words = FAULTS[name]
    status, [fault] = doctor(rover() | topics)
    assert status == 1
    assert [word for word in words if word not in fault] == [], fault


def test_a_sound_bag_has_no_fault(doctor):
    assert doctor(rover() | wall_pair() | camera("usb_cam", "skyward")) == (0, [])


def test_a_mount_from_the_settings_mends_a_missing_link(doctor):
    topics = rover() | FAULTS["link"][0]
    assert doctor(topics, "--set", "frames.mounts.laser.frame=lidar") == (0, [])


def test_a_bag_with_nothing_to_give_motion(doctor):
    _, [fault] = doctor({"/ground_truth": stream(ROS2.odometry)})
    assert "/odom: it is silent" in fault and "Similar topics: /ground_truth" in fault


def test_the_qos_that_a_bag_recorded_explains_its_silence(doctor, tmp_path):
    never = interfaces.QosTime(0, 0)
    lossy = interfaces.Qos(
        interfaces.QosHistory.KEEP_LAST,
        5,
        interfaces.QosReliability.BEST_EFFORT,
        interfaces.QosDurability.VOLATILE,
        *(never, never, interfaces.QosLiveliness.AUTOMATIC, never, False),
    )
    with rosbag2.Writer(tmp_path / "qos", version=8) as writer:
        for topic, [(_, message), *_] in rover().items():
            kind = message.__msgtype__
            connection = writer.add_connection(
                topic, kind, typestore=ROS2.store, offered_qos_profiles=[lossy]
            )
            if topic != "/scan":
                writer.write(connection, EPOCH * 10**9, ROS2.store.serialize_cdr(message, kind))
    _, [scan, mounts] = doctor(tmp_path / "qos")
    assert "/scan: it is silent" in scan and "QoS mismatch: the driver offers best effort" in scan
    assert "/tf_static: QoS mismatch" in mounts and "Publish it transient local" in mounts


def test_a_cut_bag_is_a_fault_and_a_missing_one_is_bad_input(doctor, tmp_path):
    file = bags.write(tmp_path / "cut", rover()) / "cut.mcap"
    file.write_bytes(file.read_bytes()[:-100])
    status, [fault] = doctor(file)
    assert status == 1 and "cut off" in fault
    assert doctor(tmp_path / "nowhere") == (2, [])


def test_without_ros_the_live_graph_is_refused_plainly(capsys):
    if importlib.util.find_spec("rclpy"):
        pytest.skip("ROS is here")
    assert main(["doctor"]) == 2
    assert "no ROS 2 here" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    [
        *(f"{one}/bag" for one in ("building_easy", "building_hard", "kitti_01", "intel_lab")),
        *("freiburg_079/bag", "turtlebot4/bag", "ros1_bags/pioneer3dx_odometry.bag"),
    ],
)
def test_good_recordings_get_a_clean_bill(doctor, data, name):
    assert doctor(data / name) == (0, [])
