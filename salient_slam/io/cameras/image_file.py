"""Image files as a viewer shows them: upright, 8-bit, with transparent parts blank."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.errors import InputError
from salient_slam.io.cameras.image_size import (
    MAX_FILE_BYTES,
    MAX_FILE_PIXELS,
    declared_size,
    excess,
)

BACKDROP = 128
"""The grey behind transparent pixels, whose stored colour is arbitrary."""


def read_image(path: Path, keep_alpha: bool = False) -> Image:
    """Grey or BGR pixels; BGRA if `keep_alpha` is set and the file has transparency.

    Raises InputError if the file is missing, is no image or is too large.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder: name the images in it, such as {path / '*.jpg'}")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB. Save a smaller copy"
            )
        # Not cv2.imread: it cannot open every file name, nor say why it failed.
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the image {path}: {error.strerror}") from None
    if too_large := excess(*declared_size(content), MAX_FILE_PIXELS):
        raise InputError(f"{path} is {too_large}. Save a smaller copy")
    data = np.frombuffer(content, np.uint8)

    # OpenCV either keeps alpha or applies the EXIF orientation, never both.
    stored = _decode(data, cv2.IMREAD_UNCHANGED, path)
    upright = _decode(data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH, path)
    pixels = _to_8_bit(upright)
    if stored.shape[2:] != (4,):
        return pixels
    alpha = _to_8_bit(_turn_like(stored, upright)[..., 3])
    if keep_alpha:
        return np.dstack([pixels] * (1 if pixels.ndim == 3 else 3) + [alpha])
    opacity = (alpha[..., None] if pixels.ndim == 3 else alpha) / 255
    return np.rint(opacity * pixels + (1 - opacity) * BACKDROP).astype(np.uint8)


def _decode(data: Array, flags: int, path: Path) -> Array:
    try:
        with _quiet_codecs():
            pixels = cv2.imdecode(data, flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(
            f"{path} is damaged or is not an image. Give a whole JPEG, PNG, TIFF, WebP or BMP file"
        )
    return pixels


@contextmanager
def _quiet_codecs() -> Iterator[None]:
    """The codec libraries write their own complaints straight to the process's stderr."""
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def _to_8_bit(pixels: Array) -> Image:
    if pixels.dtype == np.uint8:
        return pixels
    values = np.maximum(np.nan_to_num(pixels.astype(np.float32), posinf=0), 0)
    peak = float(values.max())
    # Cameras put 10 or 12 bits into 16-bit files, so go by the bits in use.
    white = max(peak, 1.0) if pixels.dtype.kind == "f" else 2 ** max(int(peak).bit_length(), 8) - 1
    return np.rint(values * (255 / white)).astype(np.uint8)


def _turn_like(stored: Array, upright: Array) -> Array:
    """Of the eight EXIF orientations of `stored`, the one that is most like `upright`."""
    first_channel = np.atleast_3d(upright)[..., 0]
    turns = [np.rot90(side, quarters) for side in (stored, stored[::-1]) for quarters in range(4)]
    fitting = [turn for turn in turns if turn.shape[:2] == first_channel.shape]
    return min(fitting, key=lambda turn: np.count_nonzero(turn[..., 0] != first_channel))
