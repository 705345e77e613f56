"""The report's scripts, in Chromium. A script added to the page acts as the user."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import Voxels
from salient_slam.core.records import LANDMARK_ROW, Grid
from salient_slam.core.result import Result
from salient_slam.io.report.page import report_html

USER = """<script>(async () => {
const found = {}, one = (selector) => document.querySelector(selector);
const fire = (target, type, clientX, clientY, more) => target.dispatchEvent(
  new (type == "wheel" ? WheelEvent : PointerEvent)(
    type, {clientX, clientY, bubbles: true, cancelable: true, ...more}));
const drag = (target, x, y) => {
  fire(target, "pointerdown", 100, 100);
  fire(target, "pointermove", 100 + x, 100 + y);
  fire(target, "pointerup", 100 + x, 100 + y);
};
const box = (selector) => {
  const {x, y, width, height} = one(selector).getBoundingClientRect();
  return [x + width / 2, y + height / 2, width];
};
const map = one(".map svg"), canvas = one("canvas");
const note = (name) => found[name] = {start: box(".start"), path: box(".bold")};
found.hidden = box(".landmark")[2];
[...document.querySelectorAll("label")].find((l) => l.innerText.includes("landmarks")).click();
found.shown = box(".landmark")[2];
note("whole");
fire(map, "wheel", ...box(".start").slice(0, 2), {deltaY: -1});
note("scrolled past");
for (let i = 0; i < 4; i++) {
  fire(map, "wheel", ...box(".start").slice(0, 2), {deltaY: -1, ctrlKey: true});
}
note("zoomed");
drag(map, 30, -20);
note("dragged");
one(".map button[value='0']").click();
note("fitted");
fire(map, "pointermove", ...box(".landmark").slice(0, 2));
found.readout = one("output").textContent;
found.scale = [parseFloat(one(".scale").textContent), box(".scale")[2]];

const drawnWidth = () => {
  const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const columns = new Set();
  for (let at = 0; at < data.length; at += 4) if (data[at] < 255) columns.add(at / 4 % width);
  return columns.size;
};
found.aslant = drawnWidth();
drag(canvas, 140, 0);
await new Promise((done) => setTimeout(done, 10));
found.turned = drawnWidth();
document.title = JSON.stringify(found);
})()</script>"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    if not (browser := shutil.which("chromium")):
        pytest.skip("no chromium")
    path = Track(np.arange(3.0), np.array([(0, 0, 0), (4, 0, 0), (4, 0.1, 0)]))
    landmarks = np.array([(3, 2, 1, 0.01, 0, 0.01, 7, 0, 5, 0, 0)], LANDMARK_ROW)
    wall = np.array([(x, 0, z) for x in range(80) for z in range(10)])
    grid, voxels = Grid(np.zeros((8, 12), np.int8), (-1, -1), 0.5), Voxels(wall, wall[:0], 0.05)
    result = Result(path, path, path, landmarks, grid, [], {}, {}, {}, [], voxels=voxels)
    folder = tmp_path_factory.mktemp("browser")
    (folder / "report.html").write_text(report_html(result, "a bag") + USER, encoding="utf-8")
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    options += " --window-size=1200,900 --virtual-time-budget=2000 --disable-dev-shm-usage"
    no_network = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = [browser, *options.split(), no_network, f"--user-data-dir={folder}"]
    command.append(folder / "report.html")
    page = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", page)[1]))


def test_landmarks_are_hidden_until_asked_for(found):
    assert found["hidden"] == 0 < found["shown"]


def test_the_map_zooms_about_the_pointer_and_markers_keep_their_size(found):
    whole, zoomed = found["whole"], found["zoomed"]
    assert found["scrolled past"] == whole
    assert zoomed["path"][2] > 2 * whole["path"][2]
    assert zoomed["start"] == pytest.approx(whole["start"], abs=2)


def test_the_map_follows_a_drag_and_returns_to_the_whole(found):
    moved = np.subtract(found["dragged"]["start"], found["zoomed"]["start"])
    assert moved == pytest.approx([30, -20, 0], abs=0.5)
    assert found["fitted"]["start"] == pytest.approx(found["whole"]["start"], abs=0.1)


def test_the_readout_and_the_scale_bar_are_in_metres(found):
    assert list(map(float, re.findall(r"[\d.]+", found["readout"]))) == pytest.approx(
        [3, 2], abs=0.02
    )
    metres, pixels = found["scale"]
    assert pixels / metres == pytest.approx(found["whole"]["path"][2] / 4, rel=0.03)


def test_a_wall_of_voxels_turns_edge_on(found):
    assert found["aslant"] > 5 * found["turned"] > 0
