"""Pairing of two streams of stamped things, such as left and right images."""

from collections import deque
from typing import Generic, Literal, TypeVar

Item = TypeVar("Item")


class Pairer(Generic[Item]):
    """Pairs items whose stamps are equal or nearly so. Each side keeps at most `capacity`."""

    def __init__(self, tolerance_s: float, capacity: int) -> None:
        self._tolerance_s = tolerance_s
        self._capacity = capacity
        self._queues: tuple[deque[tuple[float, Item]], ...] = (deque(), deque())
        self.dropped = 0
        """Items that never found a partner."""
        self.nearest_miss_s: float | None = None
        """The smallest skew between the sides since the last pair."""

    def waiting(self, side: Literal[0, 1]) -> int:
        """How many items of one side wait for a partner."""
        return len(self._queues[side])

    def add(self, side: Literal[0, 1], stamp: float, item: Item) -> tuple[Item, Item] | None:
        """Offer an item. Returns (side 0, side 1) if it completes a pair."""
        own, other = self._queues[side], self._queues[1 - side]
        skews = [abs(stamp - other_stamp) for other_stamp, _ in other]
        if skews and min(skews) <= self._tolerance_s:
            # Each stream comes in order, so whatever is older has missed its partner.
            passed = skews.index(min(skews))
            self.dropped += passed + len(own)
            own.clear()
            for _ in range(passed):
                other.popleft()
            _, partner = other.popleft()
            self.nearest_miss_s = None
            return (item, partner) if side == 0 else (partner, item)

        if self.nearest_miss_s is not None:
            skews.append(self.nearest_miss_s)
        self.nearest_miss_s = min(skews, default=None)
        own.append((stamp, item))
        if len(own) > self._capacity:
            own.popleft()
            self.dropped += 1
        return None
