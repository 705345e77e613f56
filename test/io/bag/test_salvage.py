"""Bags that were cut off, that loop, or that hold a corrupt frame or a wild stamp."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1
from support import bags
from support.bags import EPOCH, ROS1, ROS2, rover, stream
from support.wall_pair import wall_pair

from salient_slam.cli.main import main
from salient_slam.core.records import Odometry
from salient_slam.io.bag.reader import open_bag
from salient_slam.settings import FrameSettings


def read(path):
    with open_bag(path, FrameSettings()) as bag:
        records = [
            (one.stamp, *(one.odom_from_base if isinstance(one, Odometry) else one.ranges))
            for one in bag.records(["odometry", "laser"])
        ]
        return records, " ".join(bag.notes)


def bulky(m):
    """Several chunks long."""
    noise = iter(np.random.default_rng(0).integers(0, 256, (20, 400, 500), np.uint8))
    return rover(m) | {"/disparity": stream(lambda time: m.image(time, "", next(noise)))}


def cut(file, share=0.7):
    content = file.read_bytes()
    file.write_bytes(content[: int(share * len(content))])


def assert_first_part(path, whole):
    records, notes = read(path)
    assert len(whole) / 3 < len(records) < len(whole)
    assert records == whole[: len(records)]
    assert "it was cut off" in notes


@pytest.mark.parametrize("with_metadata", [False, True])
@pytest.mark.parametrize(
    "storage, compression",
    [("mcap", None), ("mcap", "storage"), ("mcap", "message"), ("sqlite3", None), ("mcap", "file")],
)
def test_a_cut_ros_2_bag_is_used_up_to_the_cut(tmp_path, storage, compression, with_metadata):
    path = bags.write(tmp_path / "bag", bulky(ROS2), storage, compression)
    whole, _ = read(path)
    [file] = path.glob("bag.*")
    cut(file)
    if not with_metadata:
        (path / "metadata.yaml").unlink()
    before = file.read_bytes()
    assert_first_part(path, whole)
    assert_first_part(file, whole)
    assert file.read_bytes() == before


@pytest.mark.parametrize("compression", [None, "LZ4"])
def test_a_ros_1_bag_without_its_index(tmp_path, monkeypatch, compression):
    class Writer(rosbag1.Writer):
        def open(self):
            if compression:
                self.set_compression(self.CompressionFormat[compression])
            super().open()

    monkeypatch.setattr(rosbag1, "Writer", Writer)
    path = bags.write(tmp_path / "drive.bag.active", bulky(ROS1), "ros1")
    whole, _ = read(path)
    cut(path)
    assert_first_part(path, whole)


def test_messages_left_in_the_log_of_sqlite_are_read(tmp_path):
    path = bags.write(tmp_path / "bag", rover(), "sqlite3")
    whole, _ = read(path)
    (path / "metadata.yaml").unlink()
    with closing(sqlite3.connect(path / "bag.db3", isolation_level=None)) as recorder:
        late = recorder.execute("SELECT * FROM messages WHERE id > 10").fetchall()
        recorder.execute("DELETE FROM messages WHERE id > 10")
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        shutil.copytree(path, tmp_path / "killed")
    assert read(tmp_path / "killed")[0] == whole


@pytest.mark.parametrize("compression", [None, "file", "message"])
def test_a_split_bag_whose_last_part_is_empty(tmp_path, compression):
    whole, _ = read(bags.write(tmp_path / "whole", rover()))
    (tmp_path / "bag").mkdir()
    for part in (0, 1):
        half = {t: kept for t, e in rover().items() if (kept := e[10 * part : 10 * part + 10])}
        [file] = bags.write(tmp_path / f"drive_{part}", half, "mcap", compression).glob("drive*")
        file.rename(tmp_path / "bag" / file.name)
    assert read(tmp_path / "bag")[0] == whole
    (tmp_path / "bag" / "drive_2.mcap").touch()
    records, notes = read(tmp_path / "bag")
    assert records == whole and "drive_2.mcap: it was cut off" in notes


def test_metadata_that_was_cut_off_is_done_without(tmp_path):
    path = bags.write(tmp_path / "bag", rover())
    whole, _ = read(path)
    cut(path / "metadata.yaml", 0.1)
    records, notes = read(path)
    assert records == whole and "metadata.yaml: it is damaged" in notes


def drive(times, stamp_at):
    return rover() | {
        "/odom": stream(lambda time: ROS2.odometry(stamp_at(time), x=time / 2), times),
        "/scan": stream(lambda time: ROS2.scan(stamp_at(time)), times),
    }


def test_after_a_jump_back_the_map_is_that_of_the_first_pass(tmp_path, capsys):
    times = [tick / 10 for tick in range(70)]
    for name, part in (("once", times[:40]), ("again", times)):
        bag = bags.write(tmp_path / f"{name}_bag", drive(part, lambda time: time % 4))
        assert main(["run", str(bag), "-o", str(tmp_path / name)]) == 0
    assert "Stamps jump back by 3.9 s at 4.0 s" in capsys.readouterr().out
    for file in ("trajectory.tum", "map.pgm"):
        assert (tmp_path / "again" / file).read_bytes() == (tmp_path / "once" / file).read_bytes()


def test_a_corrupt_frame_is_skipped_and_the_run_goes_on(tmp_path, capsys):
    topics = rover() | wall_pair(image=lambda time, pixels: ROS2.png(time, pixels=pixels))
    for _, image in topics["/stereo/left/image_rect"][8:12]:
        image.data = image.data[:100]
    assert main(["run", str(bags.write(tmp_path / "bag", topics)), "-o", str(tmp_path / "o")]) == 0
    assert "damaged frames were skipped" in capsys.readouterr().out
    assert len(np.loadtxt(tmp_path / "o" / "trajectory.tum")) == len(bags.TIMES)


def test_one_stamp_far_in_the_future_costs_one_message(tmp_path):
    topics = drive(bags.TIMES, lambda time: 1e6 if time == 0.5 else time)
    records, notes = read(bags.write(tmp_path / "bag", topics))
    assert len(records) == 38 and max(records)[0] < EPOCH + 2
    assert "Skipped 2 message(s) stamped far in the future" in notes
