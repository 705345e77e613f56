"""The topics and messages of a ROS 1 or ROS 2 bag, whatever its storage."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from salient_slam.core.errors import InputError
from salient_slam.io.bag.parts import explain, is_ros1, open_parts, unpacked
from salient_slam.io.bag.recording import TF_TYPE, Recording
from salient_slam.io.bag.recording import Message as Message

_OLD_TF_TYPE = "tf/msg/tfMessage"
"""ROS 1 before tf2; the same bytes."""


class BagFile(Recording):
    """An open bag. It reads only standard message types, so the bag need not define them.

    rosbags passes on whatever its decompressors and SQLite raise for a damaged file, which is
    why the handlers here are broad.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.damaged: Counter[str] = Counter()
        """By topic: messages that could not be deserialised."""
        self.unread: Counter[str] = Counter()
        """By topic: messages that the files declare, and a pass from end to end did not give."""
        self._stack = ExitStack()
        try:
            readers, damage = open_parts(path, self._stack)
        except Exception as error:
            self._stack.close()
            raise explain(path, error) from None
        self.damage = damage
        """By file: why only a part of it can be read."""
        self._readers: list[Any] = [reader for reader in readers if reader.message_count]
        if not self._readers:
            self._stack.close()
            raise InputError(f"the bag {path} holds no messages")

        self._start_ns = min(reader.start_time for reader in self._readers)
        end_ns = max(reader.end_time for reader in self._readers)
        self.duration_s = (end_ns - self._start_ns) / 1e9
        for connection in (c for reader in self._readers for c in reader.connections if c.msgcount):
            kind = TF_TYPE if connection.msgtype == _OLD_TF_TYPE else connection.msgtype
            self.types[connection.topic] = kind
            self.counts[connection.topic] += connection.msgcount

        self._connections = [c for reader in readers for c in reader.connections]
        self.empty: dict[str, str] = {
            c.topic: c.msgtype for c in self._connections if c.topic not in self.types
        }
        """The message type of each topic that was recorded but has no messages."""

        if is_ros1(path):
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

    def always_offered(self, topic: str, policy: str, value: str) -> bool:
        """Whether the bag names the QoS of the topic's publishers, and all had this value."""
        offers = [
            getattr(offer, policy).name
            for connection in self._connections
            if connection.topic == topic
            for offer in getattr(getattr(connection, "ext", None), "offered_qos_profiles", ())
        ]
        return set(offers) == {value}

    def messages(
        self, topics: Collection[str], start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Message]:
        """Stream these topics in recorded order. Raises InputError where the file breaks off."""
        for topic, time_ns, data in self._serialised(topics, start_s, stop_s):
            try:
                content = self._deserialise(unpacked(data), self.types[topic])
            except Exception:
                self.damaged[topic] += 1
            else:
                yield Message(topic, (time_ns - self._start_ns) / 1e9, content)

    def _serialised(
        self, topics: Collection[str], start_s: float, stop_s: float | None
    ) -> Iterator[tuple[str, int, bytes]]:
        start_ns = self._start_ns + round(start_s * 1e9)
        stop_ns = None
        if stop_s is not None and stop_s < self.duration_s:
            stop_ns = self._start_ns + round(stop_s * 1e9)
        read: Counter[str] = Counter()
        try:
            for reader in self._readers:
                # To rosbags, no connections means all of them.
                if connections := [c for c in reader.connections if c.topic in topics]:
                    # rosbags 0.11.0 skips an MCAP chunk that ends just at the start.
                    for connection, time_ns, data in reader.messages(
                        connections, start_ns - 1, stop_ns
                    ):
                        if time_ns >= start_ns:
                            read[connection.topic] += 1
                            yield connection.topic, time_ns, data
        except Exception as error:
            raise explain(self.path, error) from None
        if not start_s and stop_ns is None:
            self.unread |= Counter({topic: self.counts[topic] for topic in topics}) - read
