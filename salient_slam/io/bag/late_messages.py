"""Puts messages that were recorded late back among those of their stamp."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from salient_slam.core.timing.stamps import JUMP_S
from salient_slam.io.bag.recording import Message
from salient_slam.io.diagnostics.stream_checks import CLOCK_TOLERANCE_S

HORIZON_S = 30.0
"""No message is waited for longer."""
MAX_HELD_BYTES = 256 << 20
USUAL_DELAY_S = 0.02
CLOCK_STEP_S = 1.0


@dataclass
class _Stream:
    lead_s: float
    remaining: float
    stamp: float = -math.inf
    time_s: float = -math.inf
    place: float = -math.inf


class LateMessages:
    """A message's place is the newest stamp heard before it or, if it is late, its own stamp.

    So those that are on time keep their recorded order, and so do all whose stamps mean nothing.
    """

    def __init__(
        self,
        leads_s: Mapping[str, float],
        counts: Mapping[str, int],
        stamp_of: Callable[[Any], float | None],
    ) -> None:
        """`leads_s` has the topics that share a clock, and how far each is usually ahead of it."""
        self._streams = {t: _Stream(lead_s, counts[t]) for t, lead_s in leads_s.items()}
        self._stamp_of = stamp_of
        self._newest = -math.inf
        self._held: list[tuple[float, int, Message]] = []
        self._held_bytes = 0
        self.moved: Counter[str] = Counter()
        self.latest_s: dict[str, float] = {}
        """By topic: how late the worst of the moved messages was."""

    def in_order(self, messages: Iterable[Message]) -> Iterator[Message]:
        """What is held comes out even if reading fails."""
        try:
            for number, message in enumerate(messages):
                stream = self._streams.get(message.topic)
                stamp = self._stamp_of(message.content) if stream else None
                place = self._newest
                if stream and stamp is not None:
                    if self._has_stepped(stream, stamp, message.time_s):
                        yield from self._restart(message.topic)
                        place = self._newest
                    else:
                        place = self._place(stream, stamp, message)
                heapq.heappush(self._held, (place, number, message))
                self._held_bytes += _size(message)
                yield from self._release(self._settled(), message.time_s - HORIZON_S)
        except Exception:
            yield from self._release(math.inf)
            raise
        yield from self._release(math.inf)

    def _has_stepped(self, stream: _Stream, stamp: float, time_s: float) -> bool:
        """Whether its clock was set, the bag loops, or the stamp is wild."""
        gain_s = (stamp - stream.stamp) - (time_s - stream.time_s)
        is_ahead = gain_s > CLOCK_STEP_S and stamp > self._newest + CLOCK_STEP_S
        return is_ahead or stamp < stream.stamp - JUMP_S

    def _restart(self, topic: str) -> Iterator[Message]:
        """From here on the topic keeps its recorded order."""
        yield from self._release(math.inf)
        del self._streams[topic]

    def _place(self, stream: _Stream, stamp: float, message: Message) -> float:
        self._newest = place = max(self._newest, stamp - stream.lead_s)
        if CLOCK_TOLERANCE_S < (late_s := self._newest - stamp) < HORIZON_S:
            place = stamp + USUAL_DELAY_S
            self.moved[message.topic] += 1
            self.latest_s[message.topic] = max(late_s, self.latest_s.get(message.topic, 0))
        stream.stamp, stream.time_s, stream.place = stamp, message.time_s, max(place, stream.place)
        stream.remaining -= 1
        return stream.place

    def _settled(self) -> float:
        """No message that is still to come has an earlier place."""
        running = (one for one in self._streams.values() if one.remaining > 0)
        return min((max(one.place, one.stamp + USUAL_DELAY_S) for one in running), default=math.inf)

    def _release(self, until: float, recorded_before_s: float = -math.inf) -> Iterator[Message]:
        while self._held:
            place, _, message = self._held[0]
            is_overdue = message.time_s < recorded_before_s or self._held_bytes > MAX_HELD_BYTES
            if place > until and not is_overdue:
                return
            heapq.heappop(self._held)
            self._held_bytes -= _size(message)
            yield message


def _size(message: Message) -> int:
    """Roughly, in memory."""
    content = message.content
    return 2000 + len(getattr(content, "data", ())) + 8 * len(getattr(content, "ranges", ()))
