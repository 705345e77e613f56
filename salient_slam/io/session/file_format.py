"""The bytes of a saved map. docs/maps.md describes the layout."""

import hashlib
import json
import math
import re
import struct
import zlib
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.errors import InputError
from salient_slam.core.parts import Parts

MAGIC = b"\x89SLAM\r\n\x1a"
"""As in PNG: a transfer that treats the file as text spoils these bytes first."""
VERSION = 1
HEADER = struct.Struct("<8sIQ32s")
"""Magic, version, length of the body, and the SHA-256 of the body."""
MAX_BYTES = 2**31
"""Of all arrays together: some hundreds of buildings. It bounds what a file can make us hold."""
MAX_INDEX_BYTES = 2**20

_PLAIN_TYPE = re.compile(r"[<|][biufSU][1-9]\d{0,5}")
_MEND = "Use a backup, or map again"


class FormatError(InputError):
    """Bytes that are no saved map of ours. The text goes after the name of their source."""


def pack(parts: Parts) -> bytes:
    """The same parts always give the same bytes."""
    index: dict[str, dict[str, Any]] = {part: {} for part in parts}
    contents = []
    for part in sorted(parts):
        for name, array in sorted(parts[part].items()):
            description = _describe(array.dtype)
            index[part][name] = {"type": description, "shape": array.shape}
            contents.append(array.astype(_dtype(description)).tobytes())
    if sum(map(len, contents)) > MAX_BYTES:
        raise InputError(f"the map is over {MAX_BYTES >> 30} GiB. Map the site in pieces")
    content = b"".join([json.dumps(index, sort_keys=True).encode(), b"\n", *contents])
    body = zlib.compress(content, zlib.Z_BEST_SPEED)  # More effort saves only a few percent.
    return HEADER.pack(MAGIC, VERSION, len(body), hashlib.sha256(body).digest()) + body


def check_header(start: bytes, size: int) -> None:
    """Refuse what can be refused from the first bytes and the whole length."""
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        raise FormatError("is not a salient_slam map. Give a session.slam, as a run writes it")
    if len(start) < HEADER.size:
        raise FormatError(f"is cut short, at {size} bytes. {_MEND}")
    _, version, length, _ = HEADER.unpack_from(start)
    if version > VERSION:
        raise FormatError(
            f"is of a newer format, version {version}; this salient_slam reads version {VERSION}. "
            "Update salient_slam"
        )
    if size < HEADER.size + length:
        raise FormatError(f"is cut short, at {size} of {HEADER.size + length} bytes. {_MEND}")
    if version < 1 or size > HEADER.size + length or length > MAX_BYTES:
        raise FormatError(f"is damaged: its header does not fit its content. {_MEND}")


def unpack(packed: bytes) -> dict[str, Part]:
    """The inverse of `pack`. Nothing in the bytes is ever run."""
    check_header(packed, len(packed))
    body = packed[HEADER.size :]
    if hashlib.sha256(body).digest() != HEADER.unpack_from(packed)[-1]:
        raise FormatError(f"is damaged: its checksum does not match. {_MEND}")
    try:
        return _read_body(body)
    except (zlib.error, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise FormatError(f"is damaged: its index does not fit its arrays. {_MEND}") from None


def _read_body(body: bytes) -> dict[str, Part]:
    stream = zlib.decompressobj()
    line, _, content = stream.decompress(body, MAX_INDEX_BYTES).partition(b"\n")
    index = json.loads(line)
    layout = [
        (part, name, _dtype(entry["type"]), _shape(entry["shape"]))
        for part in sorted(index)
        for name, entry in sorted(index[part].items())
    ]
    size = sum(dtype.itemsize * math.prod(shape) for *_, dtype, shape in layout)
    if not len(content) <= size <= MAX_BYTES:
        raise ValueError("the size is out of range")
    # Memory grows with what is really there, and only up to what the index claims.
    content += stream.decompress(stream.unconsumed_tail, size - len(content) + 1)
    if len(content) != size or not stream.eof:
        raise ValueError("the size is not that of the content")

    parts: dict[str, Part] = {part: {} for part in index}
    offset = 0
    for part, name, dtype, shape in layout:
        array: Array = np.frombuffer(content, dtype, math.prod(shape), offset)
        parts[part][name] = array.reshape(shape).copy()
        offset += array.nbytes
    return parts


def _describe(dtype: "np.dtype[Any]") -> Any:
    """Little-endian and without padding, whose bytes would be anything."""
    if dtype.names is None:
        return dtype.newbyteorder("<").str
    return [[name, _describe(dtype[name].base), dtype[name].shape] for name in dtype.names]


def _dtype(description: Any) -> "np.dtype[Any]":
    if isinstance(description, list) and description:
        return np.dtype([(name, _dtype(kind), _shape(shape)) for name, kind, shape in description])
    if not _PLAIN_TYPE.fullmatch(description):
        raise TypeError(f"a saved map holds numbers and text, not {description}")
    return np.dtype(description)


def _shape(sizes: Any) -> tuple[int, ...]:
    if not all(type(size) is int and 0 <= size <= MAX_BYTES for size in sizes):
        raise ValueError(f"{sizes} is no shape")
    return tuple(sizes)
