"""Nothing of a bag is lost to its metadata, or for having come late."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
import yaml
from support import bags
from support.bags import ROS2, rover, stream

from salient_slam.core.records import Odometry, Scan
from salient_slam.io.bag import late_messages
from salient_slam.io.bag.reader import open_bag
from salient_slam.io.bag.recording import Message
from salient_slam.io.bag.writer import write_bag
from salient_slam.settings import FrameSettings
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings


def read(path):
    with open_bag(path, FrameSettings()) as bag:
        return list(bag.records()), bag.warnings


def edit(path, change):
    content = yaml.safe_load((path / "metadata.yaml").read_text())
    change(content["rosbag2_bagfile_information"])
    (path / "metadata.yaml").write_text(yaml.safe_dump(content))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("blank", ["", [], None])
def test_blanked_qos_profiles_change_nothing(tmp_path, drive, storage, blank):
    def blanked(bag):
        for topic in bag["topics_with_message_count"]:
            topic["topic_metadata"]["offered_qos_profiles"] = blank

    write_bag(tmp_path / "bag", drive[:50], FrameSettings(), storage=storage)
    edit(tmp_path / "bag", blanked)
    records, warnings = read(tmp_path / "bag")
    assert (len(records), warnings) == (50, [])


@pytest.mark.parametrize(
    "change, count, cause",
    [
        (lambda bag: bag["duration"].update(nanoseconds=1), 60, None),
        (
            lambda bag: bag["starting_time"].update(nanoseconds_since_epoch=2**61),
            60,
            "starting_time",
        ),
        (
            lambda bag: bag["topics_with_message_count"][1].update(message_count=99),
            60,
            "declares 99",
        ),
        (lambda bag: bag["relative_file_paths"].pop(), 40, "does not list bag_1.mcap"),
    ],
)
def test_a_split_bags_metadata_is_checked_against_its_files(tmp_path, change, count, cause):
    path = bags.write(tmp_path / "bag", rover())
    rest = {"/odom": stream(ROS2.odometry, [time + 2 for time in bags.TIMES])}
    (path / "bag.mcap").rename(path / "bag_0.mcap")
    (bags.write(tmp_path / "rest", rest) / "rest.mcap").rename(path / "bag_1.mcap")
    edit(path, lambda bag: bag.update(relative_file_paths=["bag_0.mcap", "bag_1.mcap"]))
    edit(path, change)
    records, warnings = read(path)
    assert len(records) == count
    assert [cause in text for text in warnings] == ([True] if cause else [])


@pytest.fixture(scope="module")
def drive():
    records = Simulation(SimulatorSettings(rows=1, columns=1)).records()
    first = takewhile(lambda record: record.stamp < START_STAMP + 14, records)
    return sorted((one for one in first if isinstance(one, Odometry | Scan)), key=lambda r: r.stamp)


def scan_ages_s(records):
    """For each scan, how far the odometry before it had got beyond its stamp."""
    newest, ages = -np.inf, []
    for record in records:
        if isinstance(record, Odometry):
            newest = record.stamp
        elif np.isfinite(newest):
            ages.append(newest - record.stamp)
    return np.array(ages)


@pytest.mark.parametrize(
    "kind, delay_s",
    [
        (Scan, lambda stamp: 1.5),
        (Odometry, lambda stamp: 2.5),
        (Scan, lambda stamp: -stamp % 3 * 0.9),
    ],
    ids=["laser", "odometry", "in bursts"],
)
def test_what_comes_late_is_read_where_its_stamp_belongs(tmp_path, drive, kind, delay_s):
    def arrival(record):
        return record.stamp + isinstance(record, kind) * delay_s(record.stamp)

    # What was under way when the recording began is in it too, so first stamps tell nothing.
    recorded = [one for one in drive if arrival(one) > START_STAMP + 3]
    write_bag(tmp_path / "bag", recorded, FrameSettings(), arrival)
    records, [warning] = read(tmp_path / "bag")
    assert len(records) == len(recorded)
    assert abs(scan_ages_s(records)).max() < 0.6
    assert "after others of the same stamp" in warning


@pytest.mark.parametrize(
    "restamp",
    [lambda t: t - 0.1, lambda t: t - 2, lambda t: t + 3, lambda t: t - 900, lambda t: 0.0],
    ids=["a little late", "behind", "ahead", "another epoch", "zero"],
)
def test_a_laser_with_a_clock_of_its_own_keeps_its_place_and_its_stamps(tmp_path, drive, restamp):
    sent = [replace(r, stamp=restamp(r.stamp)) if isinstance(r, Scan) else r for r in drive]
    arrivals = {
        new: old.stamp + 1e-6 * k for k, (new, old) in enumerate(zip(sent, drive, strict=True))
    }
    write_bag(tmp_path / "bag", sent, FrameSettings(), arrivals.get)
    records, _ = read(tmp_path / "bag")
    assert [one.stamp for one in records] == pytest.approx([one.stamp for one in sent], abs=1e-5)


def test_waiting_for_a_sensor_that_has_died_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr(late_messages, "MAX_HELD_BYTES", 50_000)
    sent = iter([Message("/dead", 0, 0), *(Message("/odom", k / 99, k / 99) for k in range(999))])
    topics = ("/dead", "/odom")
    late = late_messages.LateMessages(dict.fromkeys(topics, 0), dict.fromkeys(topics, 999), float)
    ordered = late.in_order(sent)
    assert [next(ordered) for _ in range(100)][-1].time_s == 98 / 99
    assert len(list(sent)) > 850
