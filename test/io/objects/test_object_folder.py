import json
import struct

import cv2
import numpy as np
import pytest
from support.packages import RED, package, paste, shelf

from salient_slam.cli.main import main
from salient_slam.core.errors import InputError
from salient_slam.io.objects.object_folder import read_objects

RICE = package("RICE", RED, 1)


def write(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix.lower(), picture)[1].tobytes())


def test_files_and_folders_name_objects_and_stray_files_are_passed_over(tmp_path):
    cut_out = np.dstack([RICE, np.tril(np.full(RICE.shape[:2], 255, np.uint8))])
    write(tmp_path / "cafe\u0301 au lait.JPG", RICE)
    write(tmp_path / "rice 1.5 kg" / "a.png", cut_out)
    write(tmp_path / "rice 1.5 kg" / "b.jpg", RICE)
    (tmp_path / "__MACOSX").mkdir()
    for stray in (".DS_Store", "._a.jpg", "notes.txt", "rice 1.5 kg/Thumbs.db", "__MACOSX/a.jpg"):
        (tmp_path / stray).write_text("stray")
    objects = read_objects(tmp_path)
    counts = {name: len(views) for name, views in objects.items()}
    assert counts == {"caf\u00e9 au lait": 1, "rice 1.5 kg": 2}
    assert np.array_equal(objects["rice 1.5 kg"][0], cut_out)


def test_a_phone_photo_comes_upright_and_small(tmp_path):
    jpeg = cv2.imencode(".jpg", cv2.resize(np.rot90(RICE), (4000, 3000)))[1].tobytes()
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, 6, 0, 0)
    segment = b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif
    (tmp_path / "rice.jpg").write_bytes(jpeg[:2] + segment + jpeg[2:])
    (view,) = read_objects(tmp_path)["rice"]
    assert view.shape == (1280, 960, 3)
    assert cv2.absdiff(cv2.resize(view, (240, 320)), RICE).mean() < 8


def test_each_fault_names_its_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read the folder .*missing"):
        read_objects(tmp_path / "missing")
    with pytest.raises(InputError, match="no pictures in"):
        read_objects(tmp_path)
    write(tmp_path / "wall.png", np.full((50, 50), 200, np.uint8))
    with pytest.raises(InputError, match=r"wall\.png is featureless"):
        read_objects(tmp_path)
    (tmp_path / "mug.heic").write_text("no picture")
    with pytest.raises(InputError, match=r"mug\.heic is damaged or is not an image"):
        read_objects(tmp_path)


def test_inspect_objects_finds_what_the_folder_teaches(tmp_path, capsys):
    write(tmp_path / "objects" / "rice.jpg", RICE)
    write(tmp_path / "scene.png", paste(shelf(), RICE, (60, 100, 180, 260)))
    command = ["inspect", "objects", str(tmp_path / "scene.png"), "-o", str(tmp_path / "out")]
    assert main(command) == 2
    assert "add --objects DIR" in capsys.readouterr().err
    assert main([*command, "--objects", str(tmp_path / "objects")]) == 0
    (region,) = json.loads((tmp_path / "out" / "results.json").read_text())[0]["regions"]
    assert region["name"] == "rice"
    assert region["box"] == pytest.approx([60, 100, 180, 260], abs=6)
