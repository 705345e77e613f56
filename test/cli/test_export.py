"""`salient-slam export`, of a fresh map and of the one of format version 1."""

import json
import shutil

import numpy as np
import pytest
from support import bags
from support.saved_map import DRIVE, FIXTURES

from salient_slam.cli.main import main
from salient_slam.io.session.file_format import pack, unpack
from salient_slam.sim.simulation import Simulation

SAVED = FIXTURES / "version_1.slam"


def export(saved, output, *options):
    return main(["export", str(saved), "-o", str(output), *options])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ran")
    assert main(["run", str(bags.write(folder / "bag", bags.rover())), "-o", str(folder)]) == 0
    return folder


def test_it_writes_the_files_of_the_run_with_its_stamps(ran, tmp_path):
    assert export(ran / "session.slam", tmp_path) == 0
    for key in ("files", "quality", "doubts", "calibration"):
        assert summary(tmp_path)[key] == summary(ran)[key]
    for name in ("map.pgm", "map.yaml", "semantic.json", "session.slam"):
        assert (tmp_path / name).read_bytes() == (ran / name).read_bytes()
    ours, theirs = (np.loadtxt(folder / "trajectory.tum") for folder in (tmp_path, ran))
    assert ours[[0, -1]] == pytest.approx(theirs[[0, -1]], abs=1e-3, rel=0)


def test_a_map_of_version_1_gives_its_path_and_grid(tmp_path, capsys):
    assert export(SAVED, tmp_path, "--set", "grid.resolution_m=0.1") == 0
    poses = np.loadtxt(tmp_path / "trajectory.tum")
    assert abs(poses[:, 1:3] - Simulation(DRIVE).truth.at(poses[:, 0])[:, :2]).max() < 0.1
    assert np.array_equal(np.loadtxt(tmp_path / "trajectory_online.tum"), poses)
    assert "resolution: 0.1" in (tmp_path / "map.yaml").read_text()
    assert "no verdict on its path" in capsys.readouterr().out


def test_a_doubtful_map_stays_doubtful(ran, tmp_path):
    parts = unpack((ran / "session.slam").read_bytes())
    assert "doubts" in parts["estimator"]
    parts["estimator"]["doubts"] = np.array(["A loop stayed open."])
    (tmp_path / "bent.slam").write_bytes(pack(parts))
    assert export(tmp_path / "bent.slam", tmp_path / "out") == 0
    assert summary(tmp_path / "out")["quality"] == "doubtful"


def test_another_map_in_the_folder_is_not_replaced_but_its_own_may_be_there(ran, tmp_path, capsys):
    there = shutil.copy(SAVED, tmp_path / "session.slam")
    assert export(ran / "session.slam", tmp_path) == 2
    assert "is another map" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["session.slam"]
    assert export(there, tmp_path) == export(there, tmp_path) == 0
    assert there.read_bytes() == SAVED.read_bytes()


def test_an_unfit_map_is_named_and_nothing_is_written(tmp_path, capsys):
    parts = unpack(SAVED.read_bytes())
    (tmp_path / "torn.slam").write_bytes(pack(parts | {"grid": {}}))
    assert export(tmp_path / "torn.slam", tmp_path / "out") == 2
    assert "torn.slam: the 'grid' part" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
