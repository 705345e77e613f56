"""`salient-slam merge`: the map of format version 1, and the rest of its drive by another robot."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import bags
from support.object_looks import Tour
from support.saved_map import DRIVE, FIXTURES

from salient_slam import Pipeline, Settings
from salient_slam.cli.main import main
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry, Scan
from salient_slam.io.session.file_format import pack, unpack
from salient_slam.mapping.places import Places, PlacesSettings
from salient_slam.sim.simulation import START_STAMP, Simulation

pytest.importorskip("gtsam")
SAVED = FIXTURES / "version_1.slam"
ELSEWHERE = np.array([5.0, -3.0, 2.0])


def merge(output, *maps):
    return main(["merge", *map(str, maps), "-o", str(output)])


def labelled(parts, file, **seconds):
    places, path = Places(PlacesSettings(), parts.get("places")), parts["estimator"]["path"]
    for text, after_s in seconds.items():
        stamp = START_STAMP + after_s
        places.label_spot(text, stamp, Track.from_rows(path).at(stamp))
    file.write_bytes(pack(parts | {"places": places.save()}))
    return file


@pytest.fixture(scope="module")
def rest():
    """By laser alone, from 3 s on, with an odometry frame of its own, and with an object."""
    pipeline = Pipeline(Settings())
    for record in Simulation(DRIVE).records():
        if isinstance(record, Odometry):
            record = replace(record, odom_from_base=se2.compose(ELSEWHERE, record.odom_from_base))
        if isinstance(record, Odometry | Scan) and record.stamp > START_STAMP + 3:
            pipeline.process(record)
    parts, tour = dict(pipeline.finish().parts), Tour()
    tour.sweep((2, 0, 0.5))
    parts["objects"] = objects = tour.map.save()
    rays = objects["rays"]
    rays["stamp"] = rays["clock_s"] = START_STAMP + 12 + 0.01 * np.arange(len(rays))
    return parts


def test_it_joins_them_in_the_first_ones_frame_with_their_stamps_and_labels(rest, tmp_path, capsys):
    first = labelled(unpack(SAVED.read_bytes()), tmp_path / "a.slam", dock=4.0, desk=9.0)
    second = labelled(rest, tmp_path / "b.slam", desk=9.0, dock=12.0)
    assert merge(tmp_path / "out", first, second) == 0
    assert '"dock" names two places' in capsys.readouterr().out

    truth = Simulation(DRIVE).truth
    for name, start_s in (("trajectory", 0), ("trajectory_1", 0), ("trajectory_2", 3)):
        poses = np.loadtxt(tmp_path / "out" / f"{name}.tum")
        assert poses[0, 0] == pytest.approx(START_STAMP + start_s, abs=0.2)
        assert (np.diff(poses[:, 0]) > 0).all()
        assert abs(poses[:, 1:3] - truth.at(poses[:, 0])[:, :2]).max() < 0.1
    semantic = (tmp_path / "out" / "semantic.json").read_text()
    assert all(f'"{text}"' in semantic for text in ("desk", "dock", "dock 2"))
    assert "desk 2" not in semantic
    [found] = json.loads(semantic)["objects"]
    assert found["last_seen"] == pytest.approx(START_STAMP + 12, abs=0.1)

    assert main(["export", str(tmp_path / "out" / "session.slam"), "-o", str(tmp_path / "x")]) == 0
    for name in ("trajectory.tum", "map.pgm", "semantic.json"):
        assert (tmp_path / "x" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


def test_maps_of_two_buildings_are_refused_by_name(tmp_path, capsys):
    assert main(["run", str(bags.write(tmp_path / "bag", bags.rover())), "-o", str(tmp_path)]) == 0
    assert merge(tmp_path / "out", SAVED, tmp_path / "session.slam") == 2
    message = capsys.readouterr().err
    assert "no overlap" in message and "version_1.slam" in message and "session.slam" in message
    assert not (tmp_path / "out").exists()


def test_one_map_twice_is_refused_and_a_strange_map_is_not_replaced(rest, tmp_path, capsys):
    assert merge(tmp_path, SAVED, SAVED) == 2
    assert "two different maps" in capsys.readouterr().err
    (tmp_path / "session.slam").write_bytes(b"the only copy")
    assert merge(tmp_path, SAVED, labelled(rest, tmp_path / "b.slam")) == 2
    assert (tmp_path / "session.slam").read_bytes() == b"the only copy"
