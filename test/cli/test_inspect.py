import json
import subprocess
import sys

import cv2
import numpy as np
import pytest

from salient_slam.cli.main import main


def picture(path, left=100):
    image = np.full((240, 320, 3), 160, np.uint8)
    patches = np.random.default_rng(0).integers(0, 256, (10, 10, 3), np.uint8)
    image[80:140, left : left + 60] = patches.repeat(6, axis=0).repeat(6, axis=1)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    return path


def inspect(output, *arguments):
    return main(["inspect", "saliency", *map(str, arguments), "-o", str(output)])


def results(folder):
    return json.loads((folder / "results.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_results_follow_the_order_given_in_the_pixels_of_the_input(tmp_path):
    images = picture(tmp_path / "z.png", left=200), picture(tmp_path / "é.png", left=40)
    assert inspect(tmp_path / "out", *images) == 0
    for result, image, u in zip(results(tmp_path / "out"), images, (230, 70), strict=True):
        (region,) = result.pop("regions")
        assert result == {"image": image.name, "same_place_as": None}
        assert list(region) == ["box", "centre", "score", "name"]
        assert region["centre"] == pytest.approx([u, 110], abs=5)


def test_inputs_of_one_name_keep_their_own_overlays_and_survive(tmp_path):
    images = picture(tmp_path / "a" / "view.jpg"), picture(tmp_path / "b" / "view.jpg", left=10)
    before = images[0].read_bytes()
    assert inspect(tmp_path / "a", *images) == 0
    assert len({path.read_bytes() for path in (tmp_path / "a").glob("*.overlay.jpg")}) == 2
    assert images[0].read_bytes() == before


def test_a_new_run_removes_earlier_overlays_unless_they_are_its_input(tmp_path):
    out = tmp_path / "out"
    inspect(out, picture(tmp_path / "a.png"), picture(tmp_path / "b.png"))
    assert inspect(out, out / "001_b.overlay.jpg") == 0
    assert set(contents(out)) == {
        "001_b.overlay.jpg",
        "000_001_b.overlay.overlay.jpg",
        "results.json",
    }


def test_settings_reach_the_stage(tmp_path):
    inspect(tmp_path, picture(tmp_path / "a.png"), "--set", "saliency.min_saliency=10")
    assert results(tmp_path)[0]["regions"] == []


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("absent.png", "No such file"),
        ("out", "is a folder"),
        ("out/results.json", "is not an image"),
        ("out/000_a.overlay.jpg", "would replace the input"),
        ("--set=saliency.nonsense=1", "saliency.nonsense"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_earlier_results(
    tmp_path, monkeypatch, capfd, argument, message
):
    monkeypatch.chdir(tmp_path)
    inspect("out", picture(tmp_path / "a.png"))
    before = contents(tmp_path / "out")
    assert inspect("out", picture(tmp_path / "a.png", left=10), argument) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(("name", "least"), [("leuven", 0.7), ("graf", 0.45)])
def test_regions_repeat_under_changes_of_light_and_viewpoint(data, tmp_path, name, least):
    scorer, folder = data.parent / "tools" / "score_images.py", data / "oxford" / name
    if not scorer.is_file():
        pytest.skip("no tools/score_images.py beside the evaluation data")
    assert inspect(tmp_path, *sorted(folder.glob("img*.jpg"))) == 0
    score = json.loads(
        subprocess.check_output([sys.executable, scorer, "regions", tmp_path, folder])
    )
    assert score["repeatability"] >= least and score["mean_area"] <= 0.15
    assert min(len(result["regions"]) for result in results(tmp_path)) >= 3


def test_ceiling_reports_the_regions_of_every_image_and_no_lines(tmp_path):
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    for path, u in zip(paths, (200, 260), strict=True):
        image = cv2.circle(np.full((480, 640), 150, np.uint8), (u, 300), 30, 40, -1)
        cv2.imwrite(str(path), cv2.line(image, (0, 80), (639, 120), 90, 4))
    assert main(["inspect", "ceiling", *map(str, paths), "-o", str(tmp_path / "out")]) == 0
    centres = [[region["centre"] for region in r["regions"]] for r in results(tmp_path / "out")]
    assert np.array(centres) == pytest.approx(np.array([[[200, 300]], [[260, 300]]]), abs=0.5)


def test_attention_boxes_what_pops_out_and_nothing_in_a_blank_image(tmp_path):
    blank = tmp_path / "blank.png"
    cv2.imwrite(str(blank), np.full((240, 320), 90, np.uint8))
    paths = picture(tmp_path / "a.png"), blank
    assert main(["inspect", "attention", *map(str, paths), "-o", str(tmp_path / "out")]) == 0
    first, second = (result["regions"] for result in results(tmp_path / "out"))
    assert first[0]["centre"] == pytest.approx([130, 110], abs=20) and second == []
