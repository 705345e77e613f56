"""Reads what ROS's camera_calibration saves: YAML files, ost.txt, their folder or the archive."""

import json
import re
import tarfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.geometry.lens import Lens

MAX_BYTES = 100_000
"""A calibration takes under 2,000, so more is some other file."""
_OST = "ost.txt"
_OST_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "rectification": "rectification_matrix",
    "projection": "projection_matrix",
}
_OST_MODELS = {5: "plumb_bob", 8: "rational_polynomial", 14: "rational_polynomial"}
"""ost.txt does not name its model, so the number of coefficients has to."""
_COEFFICIENTS = (0, 4, 5, 8, 12, 14)


def read_calibration(path: Path, count: int) -> list[Camera]:
    """One camera, or with a `count` of 2 the left and the right. left.yaml stands for both."""
    cameras: list[Camera] = []
    for name, content in _contents(path, count).items():
        try:
            cameras += map(_camera, _entries(content))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if len(cameras) != count:
        wanted = "one camera" if count == 1 else "a pair (left.yaml and right.yaml, or ost.txt)"
        raise InputError(f"{path} describes {len(cameras)} camera(s). Give that of {wanted}")
    if count == 2:
        try:
            StereoRig.from_cameras(*cameras)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return cameras


def _contents(path: Path, count: int) -> dict[str, bytes]:
    names = ["ost.yaml"] if count == 1 else ["left.yaml", "right.yaml"]
    try:
        if path.name.endswith((".tar.gz", ".tgz")):
            return _from_archive(path, names)
        if path.is_dir():
            files = [path / name for name in names]
            files = files if all(map(Path.exists, files)) else [path / _OST]
        elif count == 2 and "left" in path.name:
            files = [path, path.with_name(path.name.replace("left", "right"))]
        else:
            files = [path]
        return {str(file): _head(file) for file in files}
    except (tarfile.TarError, EOFError, zlib.error):
        raise InputError(f"{path} is damaged or no archive. Save the calibration again") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"cannot read the calibration {error.filename or path}: {cause}") from None


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(MAX_BYTES)


def _from_archive(path: Path, names: list[str]) -> dict[str, bytes]:
    with tarfile.open(path) as archive:
        members = {Path(member.name).name: member for member in archive if member.isfile()}
        chosen = names if members.keys() >= set(names) else members.keys() & {_OST}
        streams = {f"{name} in {path}": archive.extractfile(members[name]) for name in chosen}
        return {name: stream.read(MAX_BYTES) for name, stream in streams.items() if stream}


def _entries(content: bytes) -> list[dict[str, Any]]:
    """Each camera's fields by their YAML names. Only numbers matter, so no code page does."""
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = "\n".join(text.splitlines()).replace("\N{NO-BREAK SPACE}", " ").expandtabs(2)
    if re.search(r"^\s*\[image\]", text, re.MULTILINE):
        return _ost_entries(text)
    if text.startswith("%YAML:"):
        raise InputError("this is one of OpenCV's own files. Give one from camera_calibration")
    try:
        # Scalars stay text: YAML 1.1 would not take 1e-05 for a number.
        documents = list(yaml.load_all(text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{where}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        documents = []
    if not (entries := [one for one in documents if isinstance(one, dict)]):
        raise InputError("this is no calibration. Give camera_calibration's YAML file or ost.txt")
    return entries


def _ost_entries(text: str) -> list[dict[str, Any]]:
    entries: list[dict[str, Any]] = []
    words: list[str] = []
    for line in (" ".join(line.partition("#")[0].split()) for line in text.splitlines()):
        if line.startswith("["):
            entries += [{}] if line == "[image]" else []
            words = []
        elif line in _OST_KEYS and entries:
            entries[-1][_OST_KEYS[line]] = words = []
        else:
            words += line.split()
    for entry in entries:
        count = len(_numbers(entry, "distortion_coefficients", _COEFFICIENTS))
        if count not in _OST_MODELS:
            raise InputError(f"{count} distortion coefficients name no model. Give the YAML file")
        entry["distortion_model"] = _OST_MODELS[count]
    return entries


def _camera(entry: dict[str, Any]) -> Camera:
    width, height = (_numbers(entry, key, (1,))[0] for key in ("image_width", "image_height"))
    if min(width, height) < 1 or width % 1 or height % 1:
        raise InputError(f"the image size must be whole pixels, not {width:g}x{height:g}")
    camera = Camera(
        int(width),
        int(height),
        _numbers(entry, "camera_matrix", (9,)).reshape(3, 3),
        _numbers(entry, "distortion_coefficients", _COEFFICIENTS),
        str(entry.get("distortion_model", "plumb_bob")),
        _numbers(entry, "rectification_matrix", (9,)).reshape(3, 3),
        _numbers(entry, "projection_matrix", (12,)).reshape(3, 4),
    )
    Lens(camera)  # Refuses an unknown model, and a camera that was never calibrated.
    if camera.projection.diagonal().min() <= 0:
        raise InputError("projection_matrix has no focal length. Calibrate the camera again")
    if not np.allclose(camera.rectification @ camera.rectification.T, np.eye(3), atol=0.01):
        raise InputError("rectification_matrix is no rotation. For one camera, give the identity")
    return camera


def _numbers(entry: dict[str, Any], key: str, counts: tuple[int, ...]) -> Array:
    if key not in entry:
        raise InputError(f"{key} is missing. Give the whole file that camera_calibration saved")
    given = entry[key]
    words = given.get("data") if isinstance(given, dict) else given
    try:
        numbers = np.array(words, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{key} must hold numbers such as 0.5, not {str(words)[:80]}")
    if len(numbers) not in counts:
        raise InputError(f"{key} has {len(numbers)} numbers, not {' or '.join(map(str, counts))}")
    return numbers
