"""--map and --localize, on the saved map of format version 1 that is kept with the tests."""

import json
import shutil

import numpy as np
import pytest
from support import bags
from support.saved_map import DRIVE, FIXTURES

from salient_slam.cli.main import main
from salient_slam.io.bag.writer import write_bag
from salient_slam.io.session.file_format import pack, unpack
from salient_slam.io.session.store import load_session
from salient_slam.settings import FrameSettings
from salient_slam.sim.simulation import Simulation, arrival

SAVED = FIXTURES / "version_1.slam"


def run(bag, output, *options):
    return main(["run", str(bag), "-o", str(output), *map(str, options)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def revisit(tmp_path_factory):
    bag = tmp_path_factory.mktemp("revisit") / "bag"
    write_bag(bag, Simulation(DRIVE).records(), FrameSettings(), arrival)
    return bag


@pytest.fixture
def blind(tmp_path):
    """Wheels and a laser, in some other room."""
    return bags.write(tmp_path / "rover", bags.rover())


def test_localising_finds_the_pose_and_leaves_the_map_alone(revisit, blind, tmp_path):
    saved = tmp_path / "session.slam"
    assert run(blind, tmp_path) == 0  # Its summary lists the file as a result.
    shutil.copy(SAVED, saved)
    before = saved.stat()
    assert run(revisit, tmp_path, "--map", saved, "--localize", "--start", 3) == 0
    assert (saved.stat().st_ino, saved.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)

    assert summary(tmp_path)["status"] == "localised"
    assert 0 < summary(tmp_path)["localised_after_s"] < 5
    for name in ("trajectory.tum", "trajectory_online.tum"):
        poses = np.loadtxt(tmp_path / name)
        errors = poses[:, 1:3] - Simulation(DRIVE).truth.at(poses[:, 0])[:, :2]
        assert poses[0, 0] > 1003 and np.linalg.norm(errors, axis=1).max() < 0.1
    assert "Earlier path" in (tmp_path / "report.html").read_text()

    assert run(blind, tmp_path / "blind", "--map", SAVED, "--localize") == 0
    assert (tmp_path / "map.pgm").read_bytes() == (tmp_path / "blind" / "map.pgm").read_bytes()


def test_continuing_in_place_adds_to_the_map_and_carries_unknown_parts(revisit, tmp_path):
    saved, before = tmp_path / "session.slam", unpack(SAVED.read_bytes())
    labels = {"names": np.array(["Küche"]), "stamps": before["estimator"]["path"]["stamp"][:1]}
    saved.write_bytes(pack(before | {"labels": labels}))
    assert run(revisit, tmp_path, "--map", saved, "--start", 3, "--duration", 8) == 0
    after = load_session(saved).parts
    assert len(after["estimator"]["piece_stamps"]) == 2
    assert after["grid"]["scans"]["stamp"][-1] > after["estimator"]["piece_stamps"][1, 0]
    assert after["labels"]["names"] == "Küche"
    assert after["labels"]["stamps"] == after["estimator"]["path"]["stamp"][0]


@pytest.mark.parametrize("mode", [[], ["--localize"]])
def test_never_localising_is_said_plainly_and_adds_nothing(blind, tmp_path, capsys, mode):
    output = tmp_path / "out"
    assert run(blind, output, "--map", SAVED, *mode) == 0
    assert "not localised" in capsys.readouterr().out
    assert "not localised" in (output / "report.html").read_text()
    assert summary(output)["status"] == "not localised"
    assert summary(output)["localised_after_s"] is None
    assert [path.read_text() for path in output.glob("*.tum")] == ["", ""]
    assert (output / "session.slam").read_bytes() == SAVED.read_bytes()


def spoilt_maps():
    packed = SAVED.read_bytes()
    yield packed[:-1]
    yield packed[:8] + b"\x02" + packed[9:]
    parts = unpack(packed)
    for name, part in parts.items():
        for array in part:
            yield pack(
                {"estimator": parts["estimator"], name: {k: part[k] for k in part if k != array}}
            )
            yield pack({"estimator": parts["estimator"], name: part | {array: part[array][None]}})


def test_a_spoilt_map_is_refused_with_one_message(blind, tmp_path, capsys):
    for content in spoilt_maps():
        (tmp_path / "bad.slam").write_bytes(content)
        assert run(blind, tmp_path / "out", "--map", tmp_path / "bad.slam") == 2
        [message] = capsys.readouterr().err.splitlines()
        assert "bad.slam" in message
    assert not (tmp_path / "out").exists()


def test_localize_needs_a_map(blind, tmp_path, capsys):
    assert run(blind, tmp_path / "out", "--localize") == 2
    assert "--map FILE" in capsys.readouterr().err
