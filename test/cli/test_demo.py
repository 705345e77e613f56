import contextlib
import io
import json
import re
import shutil

import numpy as np
import pytest

from salient_slam.cli.main import main

TINY = ("rows=1", "columns=1", "image_width=96", "camera_hz=0.5")


def demo(folder, *simulator):
    return main(["demo", "-o", str(folder), *(f"--set=simulator.{one}" for one in simulator)])


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """Its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert demo(folder, "rows=1", "image_width=480", "camera_hz=4") == 0
    return folder, printed.getvalue()


def test_the_demo_beats_odometry_and_ends_by_naming_its_report(first):
    folder, printed = first
    wheels, _, final = map(float, re.findall(r"(\d\.\d{3}) m$", printed, re.MULTILINE))
    assert final < wheels / 2
    assert printed.splitlines()[-1] == f"Report: {folder / 'report.html'}"
    assert (folder / "report.html").is_file()
    assert (folder / "map.pgm").is_file()

    rig = json.loads((folder / "truth" / "rig.json").read_text())
    (line,) = re.findall(r"stamps late, ms.*", printed)
    (learnt_ms, true_ms), *_ = np.array(re.findall(r"(\S+) +\((\S+)\)", line), float)
    assert true_ms == pytest.approx(1000 * rig["stereo_left_optical"]["stamps_late_s"], abs=0.01)
    found = json.loads((folder / "summary.json").read_text())["sensors"]["stereo_left_optical"]
    assert learnt_ms == pytest.approx(1000 * found["stamps_late_s"], abs=0.01)
    assert min(learnt_ms, true_ms) > 30

    world = json.loads((folder / "truth" / "world.json").read_text())
    assert (np.shape(world["rooms"]), np.shape(world["doors"])) == ((2, 4), (1, 2))
    assert set(world["solids"][0]) == {"centre", "half", "yaw"}
    for name in ("trajectory.tum", "odometry.tum"):
        assert np.loadtxt(folder / "truth" / name).shape[1] == 8


@pytest.mark.slow
def test_a_second_demo_replaces_the_first(first, tmp_path):
    shutil.copytree(first[0], tmp_path, dirs_exist_ok=True)
    earlier = (tmp_path / "bag" / "bag.mcap").read_bytes()
    assert demo(tmp_path, *TINY, "seed=1") == 0
    assert (tmp_path / "bag" / "bag.mcap").read_bytes() != earlier
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["bag/metadata.yaml", "truth/world.json"])
def test_a_recording_in_the_output_folder_is_not_overwritten(tmp_path, capsys, name):
    theirs = tmp_path / name
    theirs.parent.mkdir()
    theirs.write_text("{}")
    assert demo(tmp_path, *TINY) == 2
    assert "not made by the demo" in capsys.readouterr().err
    assert theirs.read_text() == "{}"


def test_a_bad_setting_writes_nothing(tmp_path, capsys):
    assert demo(tmp_path / "out", "rows=0") == 2
    assert "simulator.rows" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
