from itertools import islice

import cv2
import numpy as np
import pytest
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from salient_slam.core.records import CeilingFrame, Odometry, Scan, StereoFrame
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.writer import write_bag
from salient_slam.settings import FrameSettings
from salient_slam.sim.simulation import Simulation, SimulatorSettings, arrival

FRAMES = FrameSettings(base="base_footprint")


@pytest.fixture(scope="module")
def records():
    return list(islice(Simulation(SimulatorSettings(image_width=160)).records(), 100))


def assert_alike(read, written):
    assert read.stamp == pytest.approx(written.stamp, abs=1e-8, rel=0)
    if isinstance(written, Odometry):
        np.testing.assert_allclose(read.odom_from_base, written.odom_from_base, atol=1e-9)
        return
    assert read.mount.frame == written.mount.frame
    np.testing.assert_allclose(
        read.mount.base_from_sensor, written.mount.base_from_sensor, atol=1e-9
    )
    if isinstance(written, Scan):
        np.testing.assert_array_equal(read.ranges, written.ranges)
        assert read.time_increment == pytest.approx(written.time_increment)
    elif isinstance(written, StereoFrame):
        assert vars(read.rig) == pytest.approx(vars(written.rig))
        assert cv2.PSNR(read.left.pixels, written.left.pixels) > 28
        assert cv2.PSNR(read.right.pixels, written.right.pixels) > 28
    else:
        np.testing.assert_array_equal(read.camera.distortion, written.camera.distortion)
        assert cv2.PSNR(read.image.pixels, written.image.pixels) > 28


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_records_survive_a_round_trip(tmp_path, records, storage):
    write_bag(tmp_path / "bag", records, FRAMES, arrival, storage)
    with open_bag(tmp_path / "bag", FRAMES) as bag:
        read = list(bag.records())
    for kind in (Odometry, Scan, StereoFrame, CeilingFrame):
        ours, theirs = ([r for r in side if isinstance(r, kind)] for side in (read, records))
        assert len(ours) == len(theirs) > 5
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair)


def test_the_same_records_give_the_same_bytes(tmp_path, records):
    for name in "ab":
        write_bag(tmp_path / name / "bag", records, FRAMES, arrival)
    first, second = (
        {f.name: f.read_bytes() for f in (tmp_path / n / "bag").iterdir()} for n in "ab"
    )
    assert first == second
    assert set(first) == {"bag.mcap", "metadata.yaml"}


def test_topics_have_their_usual_names_and_mounts_are_latched(tmp_path, records):
    write_bag(tmp_path / "bag", records, FRAMES, arrival)
    with Reader(tmp_path / "bag") as reader:
        profiles = {c.topic: c.ext.offered_qos_profiles for c in reader.connections}
    assert profiles["/tf_static"][0].durability == QosDurability.TRANSIENT_LOCAL
    assert set(profiles) == {
        *("/odom", "/scan", "/tf", "/tf_static"),
        *("/ceiling/camera_info", "/ceiling/image_raw/compressed"),
        *("/stereo/left/camera_info", "/stereo/left/image_rect_color/compressed"),
        *("/stereo/right/camera_info", "/stereo/right/image_rect_color/compressed"),
    }
