"""The compression formats of bags."""

import bz2
import importlib
from io import BytesIO
from pathlib import Path
from typing import IO

import lz4.frame

_ZSTD_MODULES = ("compression.zstd", "backports.zstd", "zstandard")
"""Python's own from 3.14, its backport, and what rosbags installed before 0.11.6."""


def open_zstd(source: Path | IO[bytes]) -> IO[bytes]:
    for name in _ZSTD_MODULES:
        try:
            file: IO[bytes] = importlib.import_module(name).open(source, "rb")
        except ImportError:
            continue
        return file
    raise ModuleNotFoundError("no module reads zstd", name="rosbags")


def decompress(data: bytes, compression: str) -> bytes:
    """`compression` is named as in MCAP and ROS 1."""
    if compression == "zstd":
        with open_zstd(BytesIO(data)) as file:
            return file.read()
    return bytes({"lz4": lz4.frame.decompress, "bz2": bz2.decompress}[compression](data))
