"""The topics and messages of a ROS 1 or ROS 2 bag, whatever its storage."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from salient_slam.core.errors import InputError

TF_TYPE = "tf2_msgs/msg/TFMessage"
_OLD_TF_TYPE = "tf/msg/tfMessage"
"""ROS 1 before tf2; the same bytes."""
_ROS1_MAGIC = b"#ROSBAG"
_ROS2_SUFFIXES = (".mcap", ".db3")
_METADATA = "metadata.yaml"
_WHAT_A_BAG_IS = "Give a ROS 2 bag folder, its .mcap or .db3 file, or a ROS 1 .bag file"


class Message(NamedTuple):
    topic: str
    time_s: float
    """When it was recorded, counted from the start of the bag."""
    content: Any


class BagFile:
    """An open bag. It reads only standard message types, so the bag need not define them.

    rosbags passes on whatever its decompressors and SQLite raise for a damaged file, which is
    why the handlers here are broad.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged: Counter[str] = Counter()
        """By topic: messages that could not be deserialised."""
        self._stack = ExitStack()
        try:
            readers = [self._stack.enter_context(reader) for reader in _readers(path)]
        except Exception as error:
            self._stack.close()
            raise _explain(path, error) from None
        self._readers: list[Any] = [reader for reader in readers if reader.message_count]
        if not self._readers:
            self._stack.close()
            raise InputError(f"the bag {path} holds no messages")

        self._start_ns = min(reader.start_time for reader in self._readers)
        end_ns = max(reader.end_time for reader in self._readers)
        self.duration_s: float = (end_ns - self._start_ns) / 1e9
        self.types: dict[str, str] = {}
        """The message type of each topic that has messages."""
        self.counts: Counter[str] = Counter()
        for connection in (c for reader in self._readers for c in reader.connections if c.msgcount):
            kind = TF_TYPE if connection.msgtype == _OLD_TF_TYPE else connection.msgtype
            self.types[connection.topic] = kind
            self.counts[connection.topic] += connection.msgcount

        if isinstance(self._readers[0], rosbag1.Reader):
            store = get_typestore(Stores.ROS1_NOETIC)
            if TF_TYPE not in store.types:
                definition = "geometry_msgs/TransformStamped[] transforms"
                store.register(get_types_from_msg(definition, TF_TYPE))
            self._deserialise = store.deserialize_ros1
        else:
            # The types that we read are the same in every ROS 2 release.
            self._deserialise = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr

    def close(self) -> None:
        self._stack.close()

    def topics_of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def messages(
        self, topics: Collection[str], start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Message]:
        """Stream these topics in recorded order. Raises InputError where the file breaks off."""
        for topic, time_ns, data in self._serialised(topics, start_s, stop_s):
            try:
                content = self._deserialise(data, self.types[topic])
            except Exception:
                self.damaged[topic] += 1
            else:
                yield Message(topic, (time_ns - self._start_ns) / 1e9, content)

    def first(self, topic: str) -> Message | None:
        """The first readable message of a topic."""
        with suppress(InputError):
            return next(self.messages([topic]), None)
        return None

    def _serialised(
        self, topics: Collection[str], start_s: float, stop_s: float | None
    ) -> Iterator[tuple[str, int, bytes]]:
        start_ns = self._start_ns + round(start_s * 1e9)
        stop_ns = None
        if stop_s is not None and stop_s < self.duration_s:
            stop_ns = self._start_ns + round(stop_s * 1e9)
        try:
            for reader in self._readers:
                # To rosbags, no connections means all of them.
                if connections := [c for c in reader.connections if c.topic in topics]:
                    for connection, time_ns, data in reader.messages(
                        connections, start_ns, stop_ns
                    ):
                        yield connection.topic, time_ns, data
        except Exception as error:
            raise _explain(self.path, error) from None


def _readers(path: Path) -> list[Any]:
    if not path.exists():
        raise InputError(f"there is no file or folder {path}. {_WHAT_A_BAG_IS}")
    if path.is_dir():
        return _folder_readers(path)
    with path.open("rb") as file:
        if file.read(len(_ROS1_MAGIC)) == _ROS1_MAGIC:
            return [rosbag1.Reader(path)]
    # Only the metadata knows of a file's fellow parts and of its compression.
    metadata = path.with_name(_METADATA)
    if path == metadata or (metadata.is_file() and path.name in _listed_files(metadata)):
        return [rosbag2.Reader(path.parent)]
    if path.suffix in _ROS2_SUFFIXES:
        return [rosbag2.Reader(path)]
    raise InputError(f"{path} is not a bag. {_WHAT_A_BAG_IS}")


def _listed_files(metadata: Path) -> list[str]:
    text = metadata.read_text(encoding="utf-8", errors="replace")
    paths = re.findall(r"^\s*- ['\"]?(.+\.(?:mcap|db3)(?:\.zstd)?)['\"]?\s*$", text, re.MULTILINE)
    return [Path(path).name for path in paths]


def _folder_readers(folder: Path) -> list[Any]:
    if (folder / _METADATA).exists():
        return [rosbag2.Reader(folder)]
    # A recorder that is killed writes no metadata. Shorter names first puts _9 before _10.
    entries = sorted(folder.iterdir(), key=lambda entry: (len(entry.name), entry.name))
    parts = [entry for entry in entries if entry.suffix in _ROS2_SUFFIXES]
    if len({re.sub(r"_\d+$", "", part.stem) for part in parts}) == 1:
        return [rosbag2.Reader(part) for part in parts]
    inside = parts + [e for e in entries if e.suffix == ".bag" or (e / _METADATA).exists()]
    mend = f"Did you mean {inside[0]}?" if inside else _WHAT_A_BAG_IS
    raise InputError(f"the folder {folder} is not a bag. {mend}")


def _explain(path: Path, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, PermissionError):
        return InputError(f"cannot read the bag {path}: {error.strerror}")
    # rosbags hands SQLite the path as a URI, without quoting it.
    if "open database" in str(error) and re.search("[#?%]", str(path)):
        return InputError(f"a sqlite3 bag cannot have #, ? or % in its path: rename {path}")
    cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return InputError(
        f"{path} is not a bag, or is damaged: {cause}. "
        "If a recording was cut off, try 'mcap recover', 'ros2 bag reindex' or 'rosbag reindex'"
    )
