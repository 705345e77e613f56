"""Unusual but valid input gives what clean input gives."""

import math
from dataclasses import replace
from itertools import takewhile

import cv2
import numpy as np
import pytest
from support import bags
from support.bags import LEVEL, MOUNTS, ROS2, rover, stream
from support.wall_pair import HEIGHT, LEFT, RIGHT, WIDTH, info, wall_pair

from salient_slam.core.geometry import se3
from salient_slam.core.records import Mount, Odometry, Scan, StereoFrame
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.writer import write_bag
from salient_slam.perception.stereo.matching import grey
from salient_slam.pipeline import Pipeline
from salient_slam.settings import FrameSettings, Settings
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings


def records_of(path):
    with open_bag(path, FrameSettings()) as bag:
        return list(bag.records())


def numbers(record):
    """All that a stage can see of it."""
    if isinstance(record, Odometry):
        return record.odom_from_base
    if isinstance(record, Scan):
        return np.append(record.mount.base_from_sensor, record.ranges)
    return np.append(record.mount.base_from_sensor, list(vars(record.rig).values()))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return records_of(bags.write(tmp_path_factory.mktemp("clean") / "bag", rover() | wall_pair()))


@pytest.fixture
def assert_as_clean(clean, tmp_path):
    def check(topics, grey_levels=0):
        def order(record):
            return record.stamp, type(record).__name__

        records = sorted(records_of(bags.write(tmp_path / "bag", topics)), key=order)
        for record, expected in zip(records, sorted(clean, key=order), strict=True):
            assert order(record) == order(expected)
            np.testing.assert_allclose(numbers(record), numbers(expected), atol=1e-9)
        frame = next(record for record in records if isinstance(record, StereoFrame))
        for image, pixels in ((frame.left, LEFT), (frame.right, RIGHT)):
            assert cv2.absdiff(grey(image.pixels), pixels)[10:-10, 10:-10].mean() <= grey_levels

    return check


def channels(count):
    return lambda pixels: np.dstack([pixels] * count)


def widened(bits, order="<"):
    return lambda pixels: (pixels.astype(np.uint16) << bits - 8).astype(f"{order}u2")


def yuv(luma_first):
    def convert(pixels):
        pair = [np.rint(16 + pixels * (219 / 255)).astype(np.uint8), np.full_like(pixels, 128)]
        return np.dstack(pair if luma_first else pair[::-1])

    return convert


@pytest.mark.parametrize(
    "encoding, convert, grey_levels",
    [
        ("mono8", np.array, 0),
        ("rgb8", channels(3), 0),
        ("bgr8", channels(3), 0),
        ("rgba8", channels(4), 0),
        ("mono16", widened(16), 0),
        ("mono16", widened(16, ">"), 0),
        ("mono16", widened(12), 0),
        ("mono16", widened(10, ">"), 0),
        ("bayer_rggb8", np.array, 3),
        ("bayer_gbrg16", widened(12), 3),
        ("yuv422", yuv(False), 1),
        ("yuv422_yuy2", yuv(True), 1),
    ],
)
def test_encodings_with_padded_rows(assert_as_clean, encoding, convert, grey_levels):
    def image(time, pixels):
        values = convert(pixels)
        rows = np.pad(values.reshape(HEIGHT, -1).view(np.uint8), ((0, 0), (0, 5)), "maximum")
        layout = HEIGHT, WIDTH, encoding, int(values.dtype.byteorder == ">"), rows.shape[1]
        return ROS2.make("sensor_msgs/Image", ROS2.header(time, "camera"), *layout, rows.ravel())

    assert_as_clean(rover() | wall_pair(image=image), grey_levels)


def test_unrectified_stereo(assert_as_clean):
    lens = info(0, k1=-0.2)
    matrix, raw = lens.k.reshape(3, 3), np.indices((HEIGHT, WIDTH), np.float32)[::-1].T
    ideal = cv2.undistortPoints(raw.reshape(-1, 1, 2), matrix, lens.d, P=matrix)
    where = ideal.reshape(WIDTH, HEIGHT, 2).transpose(1, 0, 2).copy()
    left, right = (cv2.remap(one, where, None, cv2.INTER_CUBIC) for one in (LEFT, RIGHT))
    assert cv2.absdiff(left, LEFT).mean() > 5
    assert_as_clean(rover() | wall_pair(left, right, name="image_raw", k1=-0.2), grey_levels=1.5)


def test_other_names_in_a_namespace(assert_as_clean):
    def renamed(topic):
        return "/r1" + topic.replace("odom", "pose").replace("scan", "sick").replace(
            "stereo", "eye"
        )

    assert_as_clean({renamed(topic): one for topic, one in (rover() | wall_pair()).items()})


@pytest.mark.parametrize("only_in_tf", [False, True])
@pytest.mark.parametrize("frames", ["base_link", "base_footprint", "both"])
def test_base_footprint_and_odometry_in_tf(assert_as_clean, frames, only_in_tf):
    moved = "base_link" if frames == "base_link" else "base_footprint"
    mounts = [(moved, *link[1:]) for link in MOUNTS]
    if frames == "both":
        mounts = [*MOUNTS, (moved, "base_link", (0, 0, 0.1), LEVEL)]
    topics = rover() | wall_pair() | {"/tf_static": [(0, ROS2.tf(0, *mounts))]}
    topics["/odom"] = stream(lambda time: ROS2.odometry(time, time / 2, child=moved))
    if only_in_tf:
        del topics["/odom"]
        topics["/tf"] = stream(lambda time: ROS2.tf(time, ("odom", moved, (time / 2, 0, 0), LEVEL)))
    assert_as_clean(topics)


def turned(scan, turn):
    return Mount("laser", scan.mount.base_from_sensor @ turn)


def upside_down(scan):
    last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
    mount = turned(scan, np.diag([1.0, -1, -1, 1]))
    return replace(scan, mount=mount, ranges=scan.ranges[::-1].copy(), angle_min=-last)


def backward(scan):
    mount = turned(scan, se3.from_planar(np.array([0, 0, math.pi])))
    return replace(scan, mount=mount, angle_min=scan.angle_min - math.pi)


def invalid_as(value):
    return lambda scan: replace(scan, ranges=np.where(np.isnan(scan.ranges), value, scan.ranges))


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """Maps four seconds of a drive, in which every ninth beam says nothing, through a bag."""
    records = Simulation(SimulatorSettings(rows=1, columns=1)).records()
    drive = list(takewhile(lambda record: record.stamp < START_STAMP + 4, records))

    def mapped(change):
        def changed(scan):
            ranges = np.where(np.arange(len(scan.ranges)) % 9, scan.ranges, np.nan)
            return change(replace(scan, ranges=ranges, time_increment=0.0))

        path, pipeline = tmp_path_factory.mktemp("laser") / "bag", Pipeline(Settings())
        kept = [one for one in drive if isinstance(one, Odometry | Scan)]
        write_bag(path, (changed(r) if isinstance(r, Scan) else r for r in kept), FrameSettings())
        for record in records_of(path):
            pipeline.process(record)
        return pipeline.finish()

    return mapped, mapped(lambda scan: scan)


@pytest.mark.parametrize(
    "change",
    [upside_down, backward, *map(invalid_as, (0, -1, -np.inf, np.inf))],
    ids=["upside down", "backward", "0", "-1", "-inf", "inf"],
)
def test_lasers(mapped, change):
    result, expected = mapped[0](change), mapped[1]
    assert expected.trajectory.length_m() > 0.3
    np.testing.assert_allclose(result.trajectory.poses, expected.trajectory.poses, atol=0.005)
    walls, true_walls = (
        (np.argwhere(one.cells == 100)[:, ::-1] * one.resolution_m + one.origin) @ (1, 1j)
        for one in (result.grid, expected.grid)
    )
    gaps_m = abs(walls[:, None] - true_walls)
    assert max(gaps_m.min(axis=0).mean(), gaps_m.min(axis=1).mean()) < 0.005
