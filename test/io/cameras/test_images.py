import array
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.io.cameras.images import BitDepth, decode

BGR = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
GREY, RGB, ALPHA = BGR[..., 0], BGR[..., ::-1], np.full((6, 8), 9, np.uint8)
ORANGE = np.full((6, 8, 3), (30, 120, 220), np.uint8)


def plain(pixels, encoding, padding=0, big_endian=False):
    if "16" in encoding:
        pixels = (pixels.astype(np.uint16) * 256 + 77).astype(">u2" if big_endian else "<u2")
    rows = [row.tobytes() + b"\xff" * padding for row in pixels]
    return SimpleNamespace(
        height=len(rows),
        width=pixels.shape[1],
        encoding=encoding,
        is_bigendian=big_endian,
        step=len(rows[0]),
        data=array.array("B", b"".join(rows)),  # As rclpy gives it.
    )


def compressed(pixels, description, codec=".png"):
    return SimpleNamespace(format=description, data=cv2.imencode(codec, pixels)[1].ravel())


def mosaic(pattern):
    tile = np.reshape([ORANGE[0, 0, "bgr".index(colour)] for colour in pattern], (2, 2))
    return np.tile(tile, (3, 4))


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize(
    "encoding, pixels, expected",
    [
        ("mono{}", GREY, GREY),
        ("{}UC1", GREY, GREY),
        ("bgr{}", BGR, BGR),
        ("{}UC3", BGR, BGR),
        ("rgb{}", RGB, BGR),
        ("bgra{}", np.dstack([BGR, ALPHA]), BGR),
        ("rgba{}", np.dstack([RGB, ALPHA]), BGR),
        *[(f"bayer_{p}{{}}", mosaic(p), ORANGE) for p in ("rggb", "bggr", "gbrg", "grbg")],
    ],
)
def test_every_layout_gives_the_same_pixels(encoding, pixels, expected, bits, big_endian, padding):
    decoded = decode(plain(pixels, encoding.format(bits), padding, big_endian))
    np.testing.assert_array_equal(decoded, expected)
    assert decoded.dtype == np.uint8 and decoded.flags.c_contiguous


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_unscaled_bits_are_as_bright_as_eight_and_a_dark_frame_stays_dark(bits):
    to_8_bit = BitDepth()
    for pixels in (GREY, GREY // 32):
        raw = pixels.astype("<u2") << bits - 8
        message = plain(raw, "mono8")
        message.encoding = "mono16"
        np.testing.assert_array_equal(decode(message, to_8_bit), pixels)
        np.testing.assert_array_equal(decode(compressed(raw, "png"), to_8_bit), pixels)


@pytest.mark.parametrize("encoding", ["yuv422", "uyvy", "yuv422_yuy2", "yuyv"])
def test_both_yuv_orders(encoding):
    y, u, v = 136, 73, 178  # ORANGE in BT.601.
    four_bytes = (y, u, y, v) if "yuy" in encoding else (u, y, v, y)
    pixels = np.tile(np.array(four_bytes, np.uint8), (6, 4)).reshape(6, 8, 2)
    np.testing.assert_allclose(
        decode(plain(pixels, encoding, padding=2)).astype(int), ORANGE, atol=3
    )


@pytest.mark.parametrize(
    "message, expected",
    [
        (compressed(GREY, "png"), GREY),
        (compressed(GREY.astype(np.uint16) * 257, "mono16; png compressed"), GREY),
        (compressed(BGR, "rgb8; png compressed bgr8"), BGR),
        (compressed(np.array(RGB), "rgb8; png compressed rgb8"), BGR),
        (compressed(np.dstack([BGR, ALPHA]), "bgra8; png compressed bgra8"), BGR),
        (compressed(mosaic("grbg"), "bayer_grbg8; png compressed "), ORANGE),
        (compressed(ORANGE, "jpeg", ".jpg"), ORANGE),
    ],
)
def test_compressed_images(message, expected):
    np.testing.assert_allclose(decode(message).astype(int), expected, atol=2)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"encoding": "32FC1"}, "'32FC1' is not supported"),
        ({"data": b"short"}, "5 bytes"),
        ({"step": 2}, "damaged"),
        ({"width": 0}, "damaged"),
        ({"format": "jpeg", "data": b""}, "damaged"),
        ({"format": "jpeg", "data": b"not a picture"}, "damaged"),
    ],
)
def test_an_unusable_image_says_why(changes, cause):
    with pytest.raises(InputError, match=cause):
        decode(SimpleNamespace(**vars(plain(GREY, "mono8")) | changes))
