"""run --objects, and where in the map that it saves."""

import json

import cv2
import numpy as np
import pytest
from support import bags
from support.object_scene import FRONT, packet, pair

from salient_slam.cli.main import main
from salient_slam.core.records import Odometry
from salient_slam.io.bag.writer import write_bag
from salient_slam.io.session.store import load_session
from salient_slam.pipeline import Pipeline
from salient_slam.settings import FrameSettings, Settings

NAME = "<b>th\xe9 & riz"


def records():
    for step in range(31):
        stamp, x_m = 100 + step / 10, step / 100
        yield Odometry(stamp, np.array([x_m, 0, 0]))
        if step % 5 == 1:
            yield pair(stamp, x_m)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    (pictures := folder / "pictures").mkdir()
    for seed, name in enumerate([NAME, "soap"]):
        (pictures / f"{name}.png").write_bytes(cv2.imencode(".png", packet(seed))[1].tobytes())
    write_bag(folder / "bag", records(), FrameSettings(), lambda record: record.stamp)
    options = ["--objects", str(pictures), "--pose-from", "odometry"]
    assert main(["run", str(folder / "bag"), "-o", str(folder), *options]) == 0
    return folder


def test_objects_are_found_whatever_corrects_the_pose(folder):
    (found,) = json.loads((folder / "semantic.json").read_text())["objects"]
    assert (found["name"], found["room"], found["verified"]) == (NAME, 0, True)
    assert found["position"] == pytest.approx(np.add(FRONT, (0.04, 0, 0)), abs=0.02)
    assert found["last_seen"] == pytest.approx(102.1)
    report = (folder / "report.html").read_text()
    assert "&lt;b&gt;th\xe9" in report and NAME not in report
    assert "not found" in report and "Detected at" in report


def test_the_saved_map_knows_what_was_taught(folder):
    parts = load_session(folder / "session.slam").parts
    assert Pipeline(Settings(), saved=parts).taught == [NAME, "soap"]


@pytest.mark.parametrize(
    ("name", "status", "answer"),
    [(NAME, 0, "The route is"), ("soap", 2, "has not been seen"), ("oats", 2, f'{NAME}", "soap"')],
)
def test_where(folder, capsys, name, status, answer):
    assert main(["where", name, "--map", str(folder / "session.slam")]) == status
    assert answer in capsys.readouterr()[bool(status)]


def test_a_bag_without_a_camera_says_so(folder, tmp_path, capsys):
    bag = bags.write(tmp_path / "rover", bags.rover())
    assert main(["run", str(bag), "-o", str(tmp_path), "--objects", str(folder / "pictures")]) == 0
    assert "No objects were looked for" in capsys.readouterr().out
