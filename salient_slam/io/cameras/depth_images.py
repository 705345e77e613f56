"""Depth images, plain or from compressed_depth_image_transport, to metres along the axis."""

import struct
from typing import Any

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.io.cameras.image_size import declared_size
from salient_slam.io.cameras.images import ImageSetupError, check_size, pixel_bytes

_TYPES = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}
_HEADER = struct.Struct("<iff")
"""Before the PNG of compressedDepth: a format number, and A and B of `A / depth + B`."""
_PNG = b"\x89PNG"
_SATURATED_MM = 65535
_MEND = (
    "Use the driver's 16UC1 or 32FC1 topic or its compressedDepth form, "
    "not a picture of the depth or its JPEG"
)


def decode_depth(message: Any) -> Array:
    """float32 metres, NaN where nothing was measured. Raises InputError if it is damaged."""
    values = _compressed(message) if hasattr(message, "format") else _plain(message)
    metres = values.astype(np.float32)
    if values.dtype.kind == "u":
        metres[values == _SATURATED_MM] = np.nan
        metres /= 1000
    metres[~((metres > 0) & (metres < np.inf))] = np.nan
    return metres


def depth_size(message: Any) -> tuple[int, int]:
    """Its width and height, without decoding it."""
    if not hasattr(message, "format"):
        return message.width, message.height
    return declared_size(_without_header(bytes(message.data)))


def encode_depth(metres: Array) -> tuple[str, Array]:
    """The format and the data of a compressedDepth message, in whole millimetres."""
    millimetres = np.rint(metres * 1000)
    whole = np.where(millimetres < _SATURATED_MM, millimetres, 0).astype(np.uint16)
    data = _HEADER.pack(0, 0, 0) + cv2.imencode(".png", whole)[1].tobytes()
    return "16UC1; compressedDepth png", np.frombuffer(data, np.uint8)


def _plain(message: Any) -> Array:
    encoding = message.encoding
    if encoding.lower() not in _TYPES:
        cause = "8 bits cannot hold a range" if "8" in encoding else "its unit is unknown"
        raise ImageSetupError(f"the depth images are '{encoding}': {cause}. {_MEND}")
    dtype = np.dtype((">" if message.is_bigendian else "<") + _TYPES[encoding.lower()])
    return np.ascontiguousarray(pixel_bytes(message, dtype.itemsize)).view(dtype)


def _without_header(data: bytes) -> bytes:
    return data[_HEADER.size :] if data.startswith(_PNG, _HEADER.size) else data


def _compressed(message: Any) -> Array:
    # The transport writes "<original encoding>; compressedDepth <codec>"; old ones, no codec.
    description, data = message.format.lower(), bytes(message.data)
    if "rvl" in description:
        raise ImageSetupError(
            "the depth images are compressed with RVL, which is not supported. "
            "Set the format parameter of the compressedDepth publisher to png"
        )
    start = len(data) - len(_without_header(data))
    check_size(*declared_size(data[start:]))
    values = None
    if data:
        values = cv2.imdecode(np.frombuffer(data, np.uint8, offset=start), cv2.IMREAD_UNCHANGED)
    if values is None:
        raise InputError(f"a depth image ('{message.format}', {len(data)} bytes) is damaged")
    if values.dtype != np.uint16 or values.ndim != 2:
        raise ImageSetupError(
            f"the depth images ('{message.format}') were compressed to 8 bits or to colours, "
            f"which cannot hold a range. {_MEND}"
        )
    if not (start and description.startswith("32f")):
        return values
    _, scale, offset = _HEADER.unpack_from(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.nan)
