import tarfile
from dataclasses import replace

import numpy as np
import pytest
from support.cameras import PAIR, calibration_ost, calibration_yaml, write_pair

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.io.cameras.calibration_file import read_calibration

CAMERA = replace(PAIR[0], distortion=np.array([-0.3, 0.1, 1e-05, 0, 0]))
TEXT = calibration_yaml(CAMERA)


def assert_same(cameras, expected):
    for camera, other in zip(cameras, expected, strict=True):
        for name, value in vars(other).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(getattr(camera, name), value, atol=1e-4)
            else:
                assert getattr(camera, name) == value


def test_real_files_agree_in_both_formats(data):
    for name, count in (("mono", 1), ("stereo", 2)):
        folder = data / "calibration" / name
        cameras = read_calibration(folder, count)
        assert_same(read_calibration(folder / "ost.txt", count), cameras)
    assert StereoRig.from_cameras(*cameras).baseline_m == pytest.approx(0.2421, abs=1e-4)


@pytest.mark.parametrize("write", [calibration_yaml, calibration_ost])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_may_have_been_through_windows(tmp_path, write, encoding):
    text = f"# Caméra\n{write(CAMERA)}".replace("\n", "\r\n")
    (tmp_path / "camera").write_bytes(text.encode(encoding))
    assert_same(read_calibration(tmp_path / "camera", 1), [CAMERA])


@pytest.mark.parametrize("write", [calibration_yaml, calibration_ost])
@pytest.mark.parametrize("plain, odd", [("\n", "\r"), (" ", "\xa0"), (" ", "\t")])
def test_any_white_space_will_do(tmp_path, write, plain, odd):
    (tmp_path / "camera").write_bytes(write(CAMERA).replace(plain, odd).encode())
    assert_same(read_calibration(tmp_path / "camera", 1), [CAMERA])


def test_a_pair_is_found_from_its_folder_its_left_file_or_the_archive(tmp_path):
    write_pair(tmp_path)
    with tarfile.open(tmp_path / "calibrationdata.tar.gz", "w:gz") as archive:
        for name in ("right.yaml", "left.yaml"):
            archive.add(tmp_path / name, name)
    for name in (".", "left.yaml", "calibrationdata.tar.gz"):
        assert_same(read_calibration(tmp_path / name, 2), PAIR)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "this is no calibration"),
        ("\x00\x01\x02", "this is no calibration"),
        ("%YAML:1.0\n---\n", "OpenCV's own"),
        (TEXT.partition("projection")[0], "projection_matrix is missing"),
        (TEXT[:-5], "not valid YAML"),
        (TEXT.replace("31.5", "31,5"), "camera_matrix has 10 numbers, not 9"),
        (TEXT.replace("-0.3", "nan"), "distortion_coefficients must hold numbers"),
        (TEXT.replace("50.0", "0"), "no focal length"),
        (TEXT.replace("plumb_bob", "bob"), "distortion model 'bob'"),
        (TEXT.replace("64", "0"), "whole pixels"),
        (calibration_yaml(replace(CAMERA, rectification=np.zeros((3, 3)))), "is no rotation"),
        (calibration_ost(replace(CAMERA, distortion=np.ones(4))), "name no model"),
        (calibration_ost(CAMERA) * 2, "describes 2 camera"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "ost.yaml").write_text(text)
    with pytest.raises(InputError, match=f"ost.yaml.*{cause}"):
        read_calibration(tmp_path / "ost.yaml", 1)


def test_a_bad_pair_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read the calibration"):
        read_calibration(tmp_path, 2)
    (tmp_path / "cut.tar.gz").write_bytes(b"\x1f\x8b\x08")
    with pytest.raises(InputError, match="is damaged"):
        read_calibration(tmp_path / "cut.tar.gz", 2)
    with pytest.raises(InputError, match="swapped"):
        read_calibration(write_pair(tmp_path, PAIR[::-1]), 2)
    with pytest.raises(InputError, match="baseline is zero"):
        read_calibration(write_pair(tmp_path, [CAMERA, CAMERA]), 2)
