"""A folder of training pictures: NAME.jpg, or a folder NAME/ of views, for each object."""

import unicodedata
from pathlib import Path

import cv2

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.io.cameras.image_file import read_image
from salient_slam.perception.objects.pixels import at_most
from salient_slam.perception.objects.view import PICTURE_PX, require_features

_READABLE = {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".webp", ".bmp"}
_READABLE |= {".ppm", ".pgm"}
# Pictures that OpenCV may not read. They are tried, so that the user hears of it.
_OTHER_PICTURES = {".heic", ".heif", ".avif", ".dng", ".gif"}
# What archivers and file servers leave beside pictures.
_SYSTEM_FOLDERS = {"__MACOSX", "@eaDir"}
_LAYOUT = "It should hold NAME.jpg, or a folder NAME/ of views, for each object"


def read_objects(folder: Path) -> dict[str, list[Image]]:
    """The views by name, in sorted order. Hidden files and those that are no pictures are skipped.

    Raises InputError, naming the file, for a picture that is unreadable or featureless.
    """
    objects: dict[str, list[Image]] = {}
    for entry in _entries(folder):
        name, paths = (entry.name, _entries(entry)) if entry.is_dir() else (entry.stem, [entry])
        for path in filter(_is_picture, paths):
            # macOS stores an accent apart from its letter, and a keyboard sends them as one.
            objects.setdefault(unicodedata.normalize("NFC", name), []).append(read_view(path))
    if not objects:
        raise InputError(f"there are no pictures in {folder}. {_LAYOUT}")
    return objects


def read_view(path: Path) -> Image:
    """One training picture, upright, with its alpha, and no larger than teaching needs."""
    picture = at_most(read_image(path, keep_alpha=True), PICTURE_PX)
    require_features(picture, str(path))
    return picture


def view_as_png(view: Image) -> bytes:
    """The content of a file from which `read_view` gets the same view again."""
    return cv2.imencode(".png", view)[1].tobytes()


def _entries(folder: Path) -> list[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}. {_LAYOUT}") from None
    return [e for e in entries if not e.name.startswith(".") and e.name not in _SYSTEM_FOLDERS]


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in _READABLE | _OTHER_PICTURES and not path.is_dir()
