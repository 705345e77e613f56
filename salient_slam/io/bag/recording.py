"""Messages by topic, from a bag or from a moment of a live robot. This module needs no rosbags."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from salient_slam.core.errors import InputError

TF_TYPE = "tf2_msgs/msg/TFMessage"


class Message(NamedTuple):
    topic: str
    time_s: float
    """When it was recorded, counted from the start of the recording."""
    content: Any


class Recording(ABC):
    def __init__(self) -> None:
        self.duration_s = 0.0
        self.types: dict[str, str] = {}
        """The message type of each topic that has messages."""
        self.counts: Counter[str] = Counter()
        self._firsts: dict[str, Message | None] = {}

    @abstractmethod
    def messages(
        self, topics: Collection[str], start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Message]:
        """Stream these topics in recorded order."""

    def topics_of(self, *types: str) -> list[str]:
        return sorted(topic for topic, kind in self.types.items() if kind in types)

    def first(self, topic: str) -> Message | None:
        """The first readable message of a topic."""
        if topic not in self._firsts:
            self._firsts[topic] = None
            with suppress(InputError):
                self._firsts[topic] = next(self.messages([topic]), None)
        return self._firsts[topic]


class Sample(Recording):
    """A few messages of each topic, in memory. So few tell nothing of rates: `counts` is zero."""

    def __init__(self, types: Mapping[str, str], messages: Collection[Message]) -> None:
        super().__init__()
        self._messages = sorted(messages, key=lambda message: message.time_s)
        self.types = {message.topic: types[message.topic] for message in messages}
        self.duration_s = max((message.time_s for message in messages), default=0.0)

    def messages(
        self, topics: Collection[str], start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Message]:
        for message in self._messages:
            is_in_time = start_s <= message.time_s and (stop_s is None or message.time_s < stop_s)
            if is_in_time and message.topic in topics:
                yield message
