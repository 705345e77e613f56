import hashlib
import json
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from salient_slam.io.session.file_format import HEADER, MAGIC, VERSION, FormatError, pack, unpack

ROW = np.dtype([("id", "u1"), ("stamp", "f8"), ("looks", "f4", (2, 3)), ("name", "U5")])
PARTS = {"b": {"rows": np.ones(3, ROW), "count": np.array(7)}, "a": {"x": np.arange(9.0)}}
ARRAYS = arrays.arrays(
    st.sampled_from([ROW, *map(np.dtype, ["?", "u1", "i8", "f2", "f8", "U3"])]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=4),
)


def sealed(index, content=b"", version=VERSION):
    """A file with a right checksum around any content."""
    body = zlib.compress(json.dumps(index).encode() + b"\n" + content)
    return HEADER.pack(MAGIC, version, len(body), hashlib.sha256(body).digest()) + body


def one(kind, shape):
    return {"part": {"array": {"type": kind, "shape": shape}}}


@given(st.dictionaries(st.text(), st.dictionaries(st.text(), ARRAYS, max_size=3), max_size=3))
def test_any_parts_come_back_as_they_went(parts):
    def exactly(parts):
        return {
            part: {name: (a.dtype, a.shape, a.tobytes()) for name, a in parts[part].items()}
            for part in parts
        }

    assert exactly(unpack(pack(parts))) == exactly(parts)


def test_a_large_array_comes_back_and_can_be_written_to():
    values = np.arange(10**6)
    back = unpack(pack({"a": {"values": values}}))["a"]["values"]
    back += 1
    assert (back == values + 1).all()


def test_bytes_depend_on_neither_order_nor_padding_nor_byte_order():
    padded = np.full(3 * 64, 0xAB, np.uint8).view(np.dtype(ROW.descr, align=True))
    padded[:] = PARTS["b"]["rows"]
    other = {"a": {"x": np.arange(9.0).astype(">f8")}, "b": {"count": np.array(7), "rows": padded}}
    assert pack(other) == pack(PARTS)


def test_objects_are_never_written():
    with pytest.raises(TypeError, match="numbers and text"):
        pack({"a": {"x": np.array([print], object)}})


def test_every_changed_byte_and_every_cut_is_noticed():
    packed = pack(PARTS)
    for at in range(len(packed)):
        with pytest.raises(FormatError):
            unpack(packed[:at] + bytes([packed[at] ^ 1]) + packed[at + 1 :])
        with pytest.raises(FormatError, match="cut short" if at else "not a salient_slam map"):
            unpack(packed[:at])
    with pytest.raises(FormatError, match="damaged"):
        unpack(packed + b"\0")


def test_a_newer_version_says_to_update():
    with pytest.raises(FormatError, match=r"newer format, version 2.*Update"):
        unpack(sealed({}, version=2))


@pytest.mark.parametrize(
    "index, size",
    [
        (one("<f8", [10**9, 10**9]), 8),
        (one("<f8", [2 * 10**8]), 8),
        (one("<f8", [10**15, 0]), 0),
        (one("<f8", [1]), 5 * 10**7),
        (one("<f8", [-1]), 8),
        (one("<f8", [1.0]), 8),
        (one("|O8", [1]), 8),
        (one([], [10**9]), 0),
        (one([["x", "<f8", [10**9] * 2]], [1]), 8),
        ({"part": []}, 0),
        ([1], 0),
    ],
)
def test_a_false_index_is_refused_in_little_memory(index, size):
    packed = sealed(index, bytes(size))
    tracemalloc.start()
    with pytest.raises(FormatError, match="index does not fit"):
        unpack(packed)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
