from collections import Counter

import numpy as np
import pytest
from support import bags
from support.bags import BASELINE, EPOCH, FORWARD, LEVEL, MOUNTS, ROS1, ROS2, rover, stereo, stream

from salient_slam.core.errors import InputError
from salient_slam.core.records import Odometry, StereoFrame
from salient_slam.io.bag.reader import open_bag
from salient_slam.settings import FrameSettings

ROVER = {"Odometry": 20, "Scan": 20}
WITH_STEREO = ROVER | {"StereoFrame": 20}


def read(path, frames=None, **options):
    with open_bag(path, frames or FrameSettings()) as bag:
        return bag, list(bag.records(**options))


def kinds(records):
    return Counter(type(record).__name__ for record in records)


@pytest.fixture
def survey(tmp_path):
    return lambda topics, **options: read(bags.write(tmp_path / "bag", topics), **options)


@pytest.mark.parametrize(
    "storage, compression",
    [("mcap", None), ("sqlite3", None), ("ros1", None), ("sqlite3", "file"), ("mcap", "message")],
)
def test_every_storage_gives_the_records_in_order(tmp_path, storage, compression):
    m = ROS1 if storage == "ros1" else ROS2
    path = bags.write(tmp_path / "a büg", rover(m) | stereo(m), storage, compression)
    times = []
    _, records = read(path, on_progress=times.append)
    assert kinds(records) == WITH_STEREO
    assert [record.stamp for record in records] == sorted(record.stamp for record in records)
    assert times == sorted(times) and times[-1] == pytest.approx(1.9)
    for file in path.iterdir() if path.is_dir() else []:
        assert kinds(read(file)[1]) == WITH_STEREO, "any of its files stands for the folder"


@pytest.mark.parametrize("storage, suffix", [("mcap", ".mcap"), ("sqlite3", ".db3")])
def test_a_split_bag_without_metadata_is_read_in_the_order_of_its_parts(tmp_path, storage, suffix):
    (tmp_path / "bag").mkdir()
    for part in (9, 10):
        topics = {"/odom": stream(ROS2.odometry, [part, part + 0.5])}
        written = bags.write(tmp_path / f"drive_{part}", topics, storage)
        next(written.glob(f"*{suffix}")).rename(tmp_path / "bag" / f"drive_{part}{suffix}")
    _, records = read(tmp_path / "bag")
    assert [record.stamp - EPOCH for record in records] == [9, 9.5, 10, 10.5]


@pytest.mark.parametrize("name", ["x.txt", "x.bag", "x.mcap", "x.db3", "metadata.yaml"])
@pytest.mark.parametrize("content", [b"", b"not a bag\n" * 200])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="is not a bag"):
        read(tmp_path / name)


def test_the_folder_above_a_bag_points_to_it(tmp_path):
    bags.write(tmp_path / "monday", rover())
    with pytest.raises(InputError, match=r"Did you mean .*monday"):
        read(tmp_path)


def test_a_path_that_sqlite_cannot_open_is_not_called_damage(tmp_path):
    path = bags.write(tmp_path / "bag", rover(), "sqlite3").rename(tmp_path / "drive #2")
    with pytest.raises(InputError, match=r"cannot have #, \? or % in its path"):
        read(path)


def test_an_empty_bag_is_refused(survey):
    with pytest.raises(InputError, match="holds no messages"):
        survey({})


def test_a_late_start_still_has_mounts_and_calibration(survey):
    topics = rover() | {t: e[:1] if "info" in t else e for t, e in stereo().items()}
    _, records = survey(topics, start_s=1.0, stop_s=1.5)
    assert kinds(records) == dict.fromkeys(WITH_STEREO, 5)
    assert records[0].stamp == EPOCH + 1


def test_mounts_recorded_last_serve_the_first_scan(survey):
    _, records = survey(rover() | {"/tf_static": [(60.0, ROS2.tf(0, *MOUNTS))]})
    assert kinds(records) == ROVER


def test_damaged_messages_are_counted_and_unused_topics_never_read(survey):
    topics = rover() | {"/scan_rear": stream(ROS2.scan)}
    topics["/scan"][5] = topics["/scan_rear"][5] = (0.5, b"\x00\x01\x00\x00junk")
    bag, records = survey(topics)
    assert kinds(records)["Scan"] == 19
    assert [note for note in bag.notes if "damaged" in note] == [
        "Skipped 1 damaged message(s) on /scan."
    ]
    assert "Took /scan for laser rather than /scan_rear." in bag.notes


def test_a_bag_damaged_part_way_is_used_up_to_there(tmp_path):
    large = np.zeros((480, 640), np.uint8)
    path = bags.write(
        tmp_path / "bag", rover() | {"/x": stream(lambda t: ROS2.image(t, "", large))}
    )
    content = bytearray((path / "bag.mcap").read_bytes())
    middle = len(content) // 2
    content[middle : middle + 2**20] = b"\xff" * 2**20
    (path / "bag.mcap").write_bytes(content)
    bag, records = read(path)
    assert 5 < kinds(records)["Odometry"] < 20
    assert any(note.startswith("Reading stopped after") for note in bag.notes)


def test_wheel_odometry_is_preferred_and_ground_truth_never_taken(survey):
    in_map = stream(lambda time: ROS2.odometry(time, frame="map"))
    wheels = stream(ROS2.odometry)
    bag, _ = survey({"/ground_truth/odom": wheels, "/gps": in_map, "/p2os/pose": wheels})
    assert bag.sources["odometry"].label == "/p2os/pose"
    assert "Found no camera or laser." in bag.notes


def test_odometry_only_in_tf_in_a_namespace(survey):
    def wheels(time):
        return ROS2.tf(time, ("r1/odom", "r1/base_footprint", (time, 0, 0), LEVEL))

    body = ROS2.tf(0, ("r1/base_footprint", "r1/base_link", (0.5, 0, 0.1), LEVEL))
    bag, records = survey({"/r1/tf": stream(wheels), "/r1/tf_static": [(0, body)]})
    np.testing.assert_allclose([r.odom_from_base[0] for r in records], np.add(bags.TIMES, 0.5))
    assert any("those of 'r1/base_link'" in note for note in bag.notes)


def test_another_base_frame_stands_in_only_for_the_default(tmp_path):
    topics = {"/odom": stream(lambda time: ROS2.odometry(time, child="base_footprint"))}
    path = bags.write(tmp_path / "bag", topics)
    assert kinds(read(path)[1]) == {"Odometry": 20}
    bag, _ = read(path, FrameSettings(base="chassis"))
    assert "'chassis'" in bag.sources["odometry"].fault


def test_a_moving_mount_is_followed(survey):
    topics = rover() | {"/tf": stream(lambda t: ROS2.tf(t, ("base_link", "arm", (t, 0, 0), LEVEL)))}
    topics["/scan"] = [(time + 0.01, ROS2.scan(time, "arm")) for time in bags.TIMES]
    scans = [record for record in survey(topics)[1] if not isinstance(record, Odometry)]
    np.testing.assert_allclose([scan.mount.base_from_sensor[0, 3] for scan in scans], bags.TIMES)


def test_a_laser_without_a_mount_is_named_and_placed_at_the_base(survey):
    bag, records = survey(rover() | {"/scan": stream(lambda time: ROS2.scan(time, "lidar"))})
    assert kinds(records) == ROVER
    assert records[-1].mount.is_assumed
    np.testing.assert_array_equal(records[-1].mount.base_from_sensor, np.eye(4))
    [warning] = bag.warnings
    assert "laser 'lidar'" in warning and "frames.mounts.laser.frame=lidar" in warning


@pytest.mark.parametrize(
    "left, right, image",
    [
        ("/camera/infra1", "/camera/infra2", "image_rect_raw"),
        ("/cam1", "/cam0", "image_raw"),
        ("/r1/zed/left", "/r1/zed/right", "image_rect_color"),
        ("/Left_camera", "/Right_camera", "image"),
    ],
)
def test_a_pair_is_found_by_names_or_by_baseline(survey, left, right, image):
    others = {
        "/camera/color/image_raw": stream(ROS2.image),
        "/camera/color/camera_info": stream(ROS2.info),
        "/camera/depth/image_rect_raw": stream(ROS2.image),
        "/camera/depth/camera_info": stream(ROS2.info),
    }
    bag, records = survey(rover() | stereo(ROS2, left, right, image) | others)
    assert bag.sources["stereo"].readings == [f"{left}/{image}", f"{right}/{image}"]
    assert kinds(records) == WITH_STEREO | {"ForwardFrame": 20}
    assert bag.sources["forward"].label == "/camera/color/image_raw"


@pytest.mark.parametrize(
    "image, info", [("/eye/{}_image", "/eye/{}_camera_info"), ("/eye/{}", "/calibration/{}/info")]
)
def test_calibration_is_found_under_unusual_names(survey, image, info):
    names = [name.format(side) for side in ("left", "right") for name in (image, info)]
    _, records = survey(rover() | dict(zip(names, stereo().values(), strict=True)))
    assert kinds(records) == WITH_STEREO


def test_rectified_images_are_preferred_unless_one_side_lacks_them(tmp_path):
    topics = rover() | stereo(image="image_raw") | stereo()
    assert not read(bags.write(tmp_path / "both", topics))[0].sources["stereo"].raw_stereo
    del topics["/stereo/right/image_rect"]
    source = read(bags.write(tmp_path / "one", topics))[0].sources["stereo"]
    assert source.readings == ["/stereo/left/image_raw", "/stereo/right/image_raw"]


def test_a_camera_that_starts_late_is_no_fault(survey):
    times = [tick / 10 for tick in range(150)]
    topics = rover() | stereo() | {"/stereo/left/image_rect": stream(ROS2.image, times)}
    topics["/stereo/right/image_rect"] = stream(ROS2.image, times[-5:])
    bag, records = survey(topics)
    pairs = [record for record in records if isinstance(record, StereoFrame)]
    assert [pair.rig.baseline_m for pair in pairs] == pytest.approx([BASELINE] * 5)
    assert any("Skipped 145 message(s) of the stereo camera" in note for note in bag.notes)


def test_cameras_on_the_two_flanks_are_no_pair(survey):
    backward = (FORWARD[1], -FORWARD[0], -FORWARD[3], FORWARD[2])
    topics = rover() | stereo(baseline=0)
    topics["/tf_static"] = [(0, ROS2.tf(0, *MOUNTS, ("base_link", "rear", (0, 0, 0), backward)))]
    topics["/stereo/right/image_rect"] = stream(lambda time: ROS2.image(time, "rear"))
    assert "stereo" not in survey(topics)[0].sources


def test_the_ceiling_camera_is_the_one_that_looks_up(survey):
    topics = rover()
    for name, frame in (("ceiling", "camera"), ("usb_cam", "skyward")):
        topics[f"/{name}/image_raw/compressed"] = [(t, ROS2.png(t, frame)) for t in bags.TIMES]
        topics[f"/{name}/camera_info"] = [(0, ROS2.info(0, frame))]
    bag, records = survey(topics)
    assert bag.sources["ceiling"].label == "/usb_cam/image_raw/compressed"
    assert kinds(records)["CeilingFrame"] == 20
    assert bag.sources["forward"].label == "/ceiling/image_raw/compressed"


@pytest.mark.parametrize("image, k1", [("image_raw", -0.2), ("image_rect", 0)])
def test_a_forward_camera_is_described_as_its_images_are(survey, image, k1):
    camera = {
        f"/camera/{image}": stream(ROS2.image),
        "/camera/camera_info": [(0, ROS2.info(0, k1=-0.2))],
    }
    frame = survey(rover() | camera, sensors=["forward"])[1][0]
    assert (frame.camera.distortion[0], frame.camera.matrix[0, 0]) == (k1, bags.FOCAL)


@pytest.mark.parametrize(
    "name, expected",
    [
        (
            "building_hard/bag",
            {"Odometry": 2771, "StereoFrame": 693, "CeilingFrame": 1385, "Scan": 1385},
        ),
        ("kitti_01/bag", {"StereoFrame": 51}),
        ("intel_lab/bag", {"Odometry": 910, "Scan": 910}),
        ("turtlebot4/bag", {"Odometry": 920, "Scan": 357}),
        ("ros1_bags/pioneer3dx_odometry.bag", {"Odometry": 649}),
    ],
)
def test_recordings_lose_no_message(data, name, expected):
    assert kinds(read(data / name)[1]) == expected
