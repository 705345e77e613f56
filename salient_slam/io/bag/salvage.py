"""Reads a bag file that was cut off, and so has no index, from its start up to the cut.

rosbags needs the index. This walks the records of the three formats itself, and changes no file.
"""

import mmap
import sqlite3
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from salient_slam.io.bag.compression import decompress

ROS1_MAGIC = b"#ROSBAG V2.0\n"
BLOCK_BYTES = 1 << 20
"""Messages are indexed, and sorted by time, in runs of about this size."""

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"

_Buffer = bytes | mmap.mmap


class Connection(NamedTuple):
    """The fields of a rosbags connection that are used here."""

    id: int
    topic: str
    msgtype: str
    msgcount: int


class _Entry(NamedTuple):
    place: int
    """Where reading can start again to get this message: an offset in the file, or a row."""
    connection: int
    time_ns: int
    data: bytes


@dataclass
class _Block:
    first_place: int
    last_place: int = 0
    size: int = 0
    start_ns: int = 2**63
    end_ns: int = 0
    counts: Counter[int] = field(default_factory=Counter)


class SalvageReader:
    """Stands in for a rosbags reader. A file with nothing readable has no messages."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        """`stack` closes the file."""
        self._topics: dict[int, tuple[str, str]] = {}
        self._schemas: dict[int, str] = {}
        self._blocks: list[_Block] = []
        # Whatever a decompressor or SQLite raises at the cut, all before it stands.
        with suppress(Exception):
            self._index(self._open(path, stack))
        counts = sum((block.counts for block in self._blocks), Counter[int]())
        self.connections = [
            Connection(key, topic, kind, counts[key]) for key, (topic, kind) in self._topics.items()
        ]
        self.message_count = sum(one.msgcount for one in self.connections)
        self.start_time = min((block.start_ns for block in self._blocks), default=0)
        self.end_time = max((block.end_ns for block in self._blocks), default=0) + 1

    def messages(
        self, connections: Collection[Connection], start_ns: int, stop_ns: int | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        wanted = {one.id: one for one in connections}
        stop_ns = self.end_time if stop_ns is None else stop_ns
        for block in self._blocks:
            is_in_time = block.end_ns >= start_ns and block.start_ns < stop_ns
            if not is_in_time or wanted.keys().isdisjoint(block.counts):
                continue
            # Counted, so that reading stops short of the cut.
            entries = zip(range(block.counts.total()), self._walk(block.first_place), strict=False)
            chosen = [
                (wanted[entry.connection], entry.time_ns, entry.data)
                for _, entry in entries
                if entry.connection in wanted and start_ns <= entry.time_ns < stop_ns
            ]
            yield from sorted(chosen, key=itemgetter(1))

    def _open(self, path: Path, stack: ExitStack) -> int:
        """Choose the walker, and give the place of the first record."""
        with path.open("rb") as file:
            self._file = stack.enter_context(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        if self._file[: len(_MCAP_MAGIC)] == _MCAP_MAGIC:
            self._walk = lambda place: self._mcap_entries(self._file, place)
            return len(_MCAP_MAGIC)
        if self._file[: len(ROS1_MAGIC)] == ROS1_MAGIC:
            self._walk = lambda place: self._ros1_entries(self._file, place)
            return len(ROS1_MAGIC)
        uri = f"{path.resolve().as_uri()}?{'mode=ro' if has_journal(path) else 'immutable=1'}"
        database = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
        # Only so does SQLite open a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        for key, topic, kind in database.execute("SELECT id, name, type FROM topics"):
            self._topics[key] = topic, kind
        rows = "SELECT id, topic_id, timestamp, data FROM messages WHERE id >= ? ORDER BY id"
        self._walk = lambda place: (_Entry(*row) for row in database.execute(rows, [place]))
        return 0

    def _index(self, first_place: int) -> None:
        for entry in self._walk(first_place):
            block = self._blocks[-1] if self._blocks else None
            if block is None or (block.size > BLOCK_BYTES and entry.place > block.last_place):
                self._blocks.append(block := _Block(entry.place))
            block.last_place = entry.place
            block.size += len(entry.data)
            block.start_ns = min(block.start_ns, entry.time_ns)
            block.end_ns = max(block.end_ns, entry.time_ns)
            block.counts[entry.connection] += 1

    def _mcap_entries(self, buffer: _Buffer, at: int) -> Iterator[_Entry]:
        while at + 9 <= len(buffer):
            place, (opcode, length) = at, struct.unpack_from("<BQ", buffer, at)
            body, at = at + 9, at + 9 + length
            if opcode == _MCAP_CHUNK:
                compression, after = _sized(buffer, body + 28)
                if not compression:  # Its records follow as they are, so even half of it serves.
                    at = after + 8
                    continue
                if at > len(buffer):
                    return
                chunk = decompress(buffer[after + 8 : at], compression.decode())
                yield from (one._replace(place=place) for one in self._mcap_entries(chunk, 0))
            elif opcode in (0, _MCAP_DATA_END) or at > len(buffer):
                return
            elif opcode == _MCAP_SCHEMA:
                (key,) = struct.unpack_from("<H", buffer, body)
                self._schemas[key] = _sized(buffer, body + 2)[0].decode()
            elif opcode == _MCAP_CHANNEL:
                key, schema = struct.unpack_from("<HH", buffer, body)
                topic = _sized(buffer, body + 4)[0].decode()
                self._topics[key] = topic, self._schemas.get(schema, "")
            elif opcode == _MCAP_MESSAGE:
                key, _, time_ns = struct.unpack_from("<HIQ", buffer, body)
                yield _Entry(place, key, time_ns, buffer[body + 22 : at])

    def _ros1_entries(self, buffer: _Buffer, at: int) -> Iterator[_Entry]:
        while at < len(buffer):
            place, (packed, at) = at, _sized(buffer, at)
            header = _ros1_fields(packed)
            if header[b"op"] == _ROS1_CHUNK and header[b"compression"] == b"none":
                at += 4  # As in MCAP. The length of an unfinished chunk is zero, besides.
                continue
            data, at = _sized(buffer, at)
            key = int.from_bytes(header.get(b"conn", b""), "little")
            if header[b"op"] == _ROS1_CHUNK:
                chunk = decompress(data, header[b"compression"].decode())
                yield from (one._replace(place=place) for one in self._ros1_entries(chunk, 0))
            elif header[b"op"] == _ROS1_CONNECTION:
                kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                self._topics[key] = header[b"topic"].decode(), kind
            elif header[b"op"] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield _Entry(place, key, seconds * 10**9 + nanoseconds, data)


def has_journal(path: Path) -> bool:
    """Whether a killed recorder left messages in SQLite's log, which rosbags would overlook."""
    journal = path.with_name(f"{path.name}-wal")
    return journal.is_file() and journal.stat().st_size > 0


def _sized(buffer: _Buffer, at: int) -> tuple[bytes, int]:
    """Bytes that follow their length, and the offset after them."""
    end = at + 4 + struct.unpack_from("<I", buffer, at)[0]
    if end > len(buffer):
        raise EOFError
    return buffer[at + 4 : end], end


def _ros1_fields(packed: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(packed):
        pair, at = _sized(packed, at)
        name, _, value = pair.partition(b"=")
        fields[name] = value
    return fields
