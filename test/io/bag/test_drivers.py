"""Real drivers' conventions, missing mounts, and topics that the user names."""

import json
from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import bags, drivers
from support.bags import BASELINE, FOCAL, FORWARD, LEVEL, MOUNTS, ROS2, rover, stereo, stream

from salient_slam.cli.main import main
from salient_slam.core.records import Scan
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.survey.choices import parse_choices
from salient_slam.io.config.settings_file import load_settings
from salient_slam.settings import FrameSettings

RIGHT_LENS = ("camera", "right", (BASELINE, 0.0, 0.0), LEVEL)
REAR = ("base_link", "rear", (-0.2, 0.0, 0.3), (0.0, 0.0, 1.0, 0.0))


@pytest.fixture
def read(tmp_path):
    def read(topics, *choices, sensors=None, **frames):
        path = bags.write(tmp_path / "bag", topics)
        with open_bag(path, FrameSettings(**frames), parse_choices(choices)) as bag:
            return bag, list(bag.records(sensors or bag.sources))

    return read


def with_links(*links):
    return rover() | {"/tf_static": [(0, ROS2.tf(0, *MOUNTS, *links))]}


def without(topics, name):
    return {topic: entries for topic, entries in topics.items() if name not in topic}


def camera(name, frame="camera", image="image_raw", build=ROS2.image, **info):
    return {
        f"{name}/{image}": stream(lambda time: build(time, frame)),
        f"{name}/camera_info": stream(lambda time: ROS2.info(time, frame, **info)),
    }


def pair(left_m, right_m, right_frame="camera", image="image_rect"):
    left = camera("/oak/left", "camera", image, baseline=left_m)
    return left | camera("/oak/right", right_frame, image, baseline=right_m)


def depth(time, frame):
    data = np.full((bags.HEIGHT, bags.WIDTH), 1500, "<u2").view(np.uint8).ravel()
    return replace(ROS2.image(time, frame), encoding="16UC1", step=2 * bags.WIDTH, data=data)


def scans(frame):
    return stream(lambda time: ROS2.scan(time, frame))


@pytest.mark.parametrize(
    "left_m, right_m, right_frame, warnings",
    [
        (0, 0, "right", 0),
        (BASELINE, 0, "camera", 0),
        (-BASELINE, 0, "camera", 0),
        (BASELINE, BASELINE, "camera", 0),
        (0, 1000 * BASELINE, "right", 1),
    ],
    ids=["in TF", "on the left", "on the left, negated", "on both", "in mm, and in TF"],
)
def test_the_baseline_is_found_wherever_it_is(read, left_m, right_m, right_frame, warnings):
    bag, frames = read(
        with_links(RIGHT_LENS) | pair(left_m, right_m, right_frame), sensors=["stereo"]
    )
    assert frames[0].rig.baseline_m == pytest.approx(BASELINE)
    assert ["baseline" in text for text in bag.warnings] == [True] * warnings


def test_raw_cameras_that_only_tf_relates_are_rectified_along_their_baseline(read):
    askew = ("camera", "right", (0.08, 0.01, 0.01), (0.01, 0.02, 0.0, 1.0))
    bag, frames = read(with_links(askew) | pair(0, 0, "right", "image_raw"), sensors=["stereo"])
    right = bag.tree.lookup("base_link", "right", 0)[:, 3]
    seen = np.linalg.solve(frames[0].mount.base_from_sensor, right)[:3]
    np.testing.assert_allclose(seen, (frames[0].rig.baseline_m, 0, 0), atol=1e-9)


@pytest.mark.parametrize("stated_m", [100, 10, BASELINE / FOCAL], ids=["mm", "cm", "without fx"])
def test_a_baseline_in_another_unit_stops_only_a_run_with_no_other_sensor(
    tmp_path, capsys, stated_m
):
    topics, output = rover() | pair(0, stated_m), ["-o", str(tmp_path / "out")]
    assert main(["run", str(bags.write(tmp_path / "alone", without(topics, "scan"))), *output]) == 2
    assert "the stereo baseline is" in capsys.readouterr().err
    assert main(["run", str(bags.write(tmp_path / "beside", topics)), *output]) == 0
    [warning] = json.loads((tmp_path / "out/summary.json").read_text())["warnings"][:1]
    assert "baseline" in warning and "in metres" in warning


@pytest.mark.parametrize(
    "name, sensor",
    [
        ("/oak/stereo", "depth"),
        ("/oak/third", "depth"),
        ("/oak/ir", None),
        ("/oak/disparity", None),
    ],
)
def test_depth_is_known_by_its_encoding(read, name, sensor):
    bag, records = read(rover() | camera("/oak/rgb") | camera(name, build=depth))
    assert ("depth" in bag.sources) == bool(sensor)
    if sensor:
        assert bag.sources["depth"].readings == [f"{name}/image_raw", "/oak/rgb/image_raw"]
        assert records[-1].depth.pixels[20, 30] == 1.5


def test_a_device_may_be_named_after_depth_and_a_lone_camera_may_have_16_bits(read):
    bag, _ = read(rover() | camera("/depthai/rgb") | camera("/top", "skyward", build=depth))
    assert set(bag.sources) == {"odometry", "laser", "forward", "ceiling"}


@pytest.mark.parametrize("has_dots", [False, True])
def test_depth_is_preferred_to_a_pair_that_sees_the_projector(read, has_dots):
    pixels = np.full_like(bags.PICTURE, 60)
    pixels[::7, ::7] += np.uint8(150 * has_dots)
    infrared = {"image": "image_rect_raw", "build": lambda t, f: ROS2.image(t, f, pixels)}
    topics = camera("/d/infra1", **infrared) | camera("/d/infra2", baseline=BASELINE, **infrared)
    topics |= rover() | camera("/d/color") | camera("/d/depth", build=depth)
    _, frames = read(topics, sensors=["stereo", "depth"])
    assert {frame.sensor for frame in frames} == {"depth" if has_dots else "stereo"}


@pytest.mark.parametrize(
    "full, binning, roi, expected",
    [
        ((128, 96), 2, (0, 0, 0, 0), (25, 15.5, 11.5)),
        ((100, 80), 0, (10, 4, 48, 64), (50, 21.5, 19.5)),
        ((200, 120), 2, (10, 4, 96, 128), (25, 10.5, 9.5)),
        ((64, 48), 2, (0, 0, 0, 0), (50, 31.5, 23.5)),
    ],
    ids=["binned", "ROI", "both", "calibrated as binned"],
)
def test_binning_and_roi(read, full, binning, roi, expected):
    topics = rover() | stereo()
    for side in ("left", "right"):
        for _, info in topics[f"/stereo/{side}/camera_info"]:
            info.width, info.height = full
            info.binning_x = info.binning_y = binning
            info.roi = ROS2.make("sensor_msgs/RegionOfInterest", *roi, False)
    frame = read(topics, sensors=["stereo"])[1][0]
    rig = frame.rig
    assert (rig.fx, rig.cx, rig.cy, rig.baseline_m) == pytest.approx((*expected, BASELINE))
    assert frame.left.pixels.shape == (rig.height, rig.width)


@pytest.mark.parametrize("image, k1", [("image_raw", -0.2), ("image_rect", 0)])
def test_a_rectified_ceiling_is_not_undistorted_again(read, image, k1):
    _, frames = read(rover() | camera("/up", "skyward", image, k1=-0.2), sensors=["ceiling"])
    assert frames[0].camera.distortion[0] == k1


@pytest.mark.parametrize("encoding, order", [("nv12", [0, 1]), ("NV21", [1, 0])])
def test_semi_planar_images(read, encoding, order):
    orange = np.full((bags.HEIGHT, bags.WIDTH, 3), (30, 120, 220), np.uint8)
    luma, chroma = np.split(
        cv2.cvtColor(orange, cv2.COLOR_BGR2YUV_I420).ravel(), [orange.size // 3]
    )
    data = np.append(luma, chroma.reshape(2, -1)[order].T)

    def build(time, frame):
        return replace(ROS2.image(time, frame), encoding=encoding, data=data)

    _, frames = read(rover() | camera("/pi", build=build), sensors=["forward"])
    assert cv2.absdiff(frames[0].image.pixels, orange).max() <= 2


def test_a_grey_jpeg_that_came_from_a_bayer_image_stays_grey(read):
    def build(time, frame):
        return replace(ROS2.png(time, frame), format="bayer_rggb8; jpeg compressed mono8")

    topics = rover() | camera("/cam", image="image_raw/compressed", build=build)
    np.testing.assert_array_equal(
        read(topics, sensors=["forward"])[1][0].image.pixels, bags.PICTURE
    )


def test_the_pairing_limit_can_be_raised(read):
    topics = stereo() | {"/stereo/left/image_rect": stream(lambda time: ROS2.image(time + 0.03))}
    assert len(read(rover() | topics, sensors=["stereo"], max_stereo_skew_s=0.04)[1]) == 20


def test_a_negative_time_increment_lists_the_latest_beam_first(read):
    message = replace(ROS2.scan(1), time_increment=-0.005, ranges=np.arange(21, dtype="f4"))
    [scan] = read(rover() | {"/scan": [(1, message)]}, sensors=["laser"])[1]
    timing = scan.stamp - bags.EPOCH, scan.time_increment, scan.angle_min, scan.angle_increment
    assert timing == pytest.approx((0.9, 0.005, 1, -0.1), abs=1e-6)
    assert scan.ranges[0] == 20


def test_rosaria2s_scan_of_a_flipped_laser_is_not_turned_over_again_by_the_profile(read):
    mounts = load_settings(None, [], "powerbot").frames.mounts
    bag, scans = read(drivers.rosaria2(), sensors=["laser"], mounts=mounts)
    np.testing.assert_allclose(scans[0].mount.base_from_sensor[:3, :3], np.eye(3))
    assert scans[0].mount.base_from_sensor[0, 3] == 0.251 and not bag.warnings


@pytest.mark.parametrize("other", ["/zed/zed_node/odom", "/camera/odom/sample", "/rtabmap/odom"])
def test_wheels_are_preferred_to_a_cameras_odometry(read, other):
    wheels = stream(ROS2.odometry)
    bag, _ = read({other: wheels, "/diff_drive_controller/odometry": wheels})
    assert bag.sources["odometry"].label == "/diff_drive_controller/odometry"


@pytest.mark.parametrize(
    "topics, frames",
    [
        ({"/scan": "laser", "/scan_rear": "rear"}, ["laser", "rear"]),
        ({"/scan": "laser", "/scan_filtered": "laser"}, ["laser"]),
        ({"/scan": "base_link", "/front/scan": "laser", "/back/scan": "rear"}, ["laser", "rear"]),
        ({"/scan": "laser", "/floor_scan": "tilted"}, ["laser"]),
    ],
    ids=["two", "filtered", "merged", "tilted"],
)
def test_each_laser_is_read_once(read, topics, frames):
    mounts = with_links(REAR, ("base_link", "tilted", (0, 0, 1), (0, 0.3, 0, 1)))
    bag, records = read(without(mounts, "scan") | {t: scans(f) for t, f in topics.items()})
    found = Counter(one.mount.frame for one in records if isinstance(one, Scan))
    assert found == dict.fromkeys(frames, 20) and not bag.warnings


@pytest.mark.parametrize(
    "sensor, topics, view",
    [
        ("stereo", stereo(), (1, 0, 0)),
        ("forward", camera("/webcam"), (1, 0, 0)),
        ("ceiling", camera("/ceiling"), (0, 0, 1)),
        ("depth", camera("/d/color") | camera("/d/depth", "range", build=depth), (1, 0, 0)),
    ],
)
def test_a_camera_that_nothing_places_gets_the_usual_mount(read, sensor, topics, view):
    bag, frames = read({"/odom": rover()["/odom"]} | topics, sensors=[sensor])
    assert len(frames) == 20 and frames[0].mount.is_assumed
    np.testing.assert_allclose(frames[0].mount.base_from_sensor[:3, 2], view, atol=1e-9)
    assert "camera 'camera'" in bag.warnings[0] and "/tf_static" in bag.warnings[0]


def test_odometry_in_tf_is_found_without_the_link_from_the_footprint_to_the_base(read):
    wheel = ("base_link", "wheel", (0, 0.1, 0), FORWARD)
    tf = stream(lambda t: ROS2.tf(t, ("odom", "base_footprint", (t, 0, 0), LEVEL), wheel))
    bag, records = read({"/tf": tf})
    assert [one.odom_from_base[0] for one in records] == pytest.approx(bags.TIMES)
    assert "'base_footprint' to 'base_link'" in bag.warnings[0]


@pytest.mark.parametrize(
    "choices, sensor, label",
    [
        (["odom=ground_truth"], "odometry", "/ground_truth"),
        (["odometry=/tf"], "odometry", "/tf"),
        (["laser=/scan_rear"], "laser", "/scan_rear"),
        (["forward=/stereo/right/image_rect"], "forward", "/stereo/right/image_rect"),
        (
            ["left=/x/a", "right=/x/b", "left_info=/i/a", "right_info=/i/b"],
            "stereo",
            "/x/a and /x/b",
        ),
        (["depth=/x/left", "colour=/x/a", "colour_info=/i/a"], "depth", "/x/left and /x/a"),
    ],
)
def test_a_named_topic_wins(read, choices, sensor, label):
    topics = with_links(REAR) | stereo() | {"/scan_rear": scans("rear")}
    topics |= dict(zip(("/x/a", "/i/a", "/x/b", "/i/b"), stereo().values(), strict=True))
    topics["/x/left"], topics["/ground_truth"] = (
        stream(lambda t: depth(t, "camera")),
        topics["/odom"],
    )
    topics["/tf"] = stream(lambda t: ROS2.tf(t, ("odom", "base_link", (t, 0, 0), LEVEL)))
    bag, records = read(topics, *choices, sensors=[sensor])
    assert bag.sources[sensor].label == label and len(records) == 20


@pytest.mark.parametrize(
    "command, choice, cause",
    [
        ("run", "scan=/scam", "Similar topics: /scan"),
        ("calibrate", "scan=/odom", "its type is nav_msgs/msg/Odometry"),
        ("doctor", "sonar=/scan", "The roles are"),
        ("doctor", "/scan", "ROLE=NAME"),
    ],
)
def test_a_named_topic_that_cannot_serve_is_refused(tmp_path, capsys, command, choice, cause):
    output = [] if command == "doctor" else ["-o", str(tmp_path / "out")]
    bag = bags.write(tmp_path / "bag", rover())
    assert main([command, str(bag), *output, "--topic", choice]) == 2
    assert cause in capsys.readouterr().err


def test_a_run_warns_of_all_that_the_doctor_names(tmp_path, capsys):
    topics = rover() | {"/scan": scans("lidar"), "/webcam/image_raw": stream(ROS2.image)}
    bag = str(bags.write(tmp_path / "bag", topics))
    assert main(["doctor", bag]) == 1
    faults = [line[6:] for line in capsys.readouterr().out.splitlines() if line[:5] == "FAULT"]
    assert main(["run", bag, "-o", str(tmp_path / "out")]) == 0
    warnings = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert len(faults) == 2 and set(faults) <= set(warnings)
