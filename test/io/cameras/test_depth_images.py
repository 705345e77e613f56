import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.io.cameras.depth_images import decode_depth, encode_depth
from salient_slam.io.cameras.images import ImageSetupError

MILLIMETRES = np.array([[500, 0, 1234], [65535, 9000, 300]], np.uint16)
METRES = np.array([[0.5, np.nan, 1.234], [np.nan, 9.0, 0.3]], np.float32)
NO_HEADER = bytes(12)


def plain(values, encoding, order="<"):
    data = np.pad(values, ((0, 0), (0, 1))).astype(values.dtype.newbyteorder(order)).tobytes()
    layout = {"height": 2, "width": 3, "step": len(data) // 2, "is_bigendian": order == ">"}
    return SimpleNamespace(encoding=encoding, data=data, **layout)


def compressed(description, values, header=b"", codec=".png"):
    data = header + cv2.imencode(codec, values)[1].tobytes()
    return SimpleNamespace(format=description, data=data)


@pytest.mark.parametrize(
    "message",
    [
        plain(MILLIMETRES, "16UC1"),
        plain(MILLIMETRES, "mono16", ">"),
        plain(METRES, "32FC1", ">"),
        *(plain(np.nan_to_num(METRES, nan=bad), "32FC1") for bad in (0, np.inf, -np.inf)),
        compressed("16UC1; compressedDepth png", MILLIMETRES, NO_HEADER),
        compressed("16UC1; compressedDepth", MILLIMETRES, NO_HEADER),
        compressed("16UC1; png compressed", MILLIMETRES),
        SimpleNamespace(**dict(zip(("format", "data"), encode_depth(METRES), strict=True))),
    ],
)
def test_every_form_gives_the_same_metres(message):
    depth = decode_depth(message)
    assert depth.dtype == np.float32
    np.testing.assert_allclose(depth, METRES, rtol=1e-6)


def test_float_depth_is_compressed_as_its_inverse():
    scale = 100 * 101
    offset = 1 - scale / 10
    quantised = np.nan_to_num(scale / METRES + offset).astype(np.uint16)
    message = compressed(
        "32FC1; compressedDepth png", quantised, struct.pack("<iff", 0, scale, offset)
    )
    np.testing.assert_allclose(decode_depth(message), METRES, rtol=1e-3)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (plain(np.ones((2, 3), np.uint8), "mono8"), "8 bits.*16UC1 or 32FC1"),
        (compressed("16UC1; jpeg compressed", np.ones((8, 8), np.uint8), codec=".jpg"), "8 bits"),
        (SimpleNamespace(format="16UC1; compressedDepth rvl", data=bytes(40)), "RVL.*png"),
    ],
)
def test_what_holds_no_range_is_refused_with_its_mend(message, words):
    with pytest.raises(ImageSetupError, match=words):
        decode_depth(message)


@pytest.mark.parametrize("length", [0, 5, 12, 30])
def test_a_cut_message_is_damage_and_no_fault_of_the_set_up(length):
    message = compressed("16UC1; compressedDepth png", MILLIMETRES, NO_HEADER)
    message.data = message.data[:length]
    with pytest.raises(InputError, match="damaged"):
        decode_depth(message)
