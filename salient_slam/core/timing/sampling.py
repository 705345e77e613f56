"""An even selection from a stream of unknown length."""

from typing import Generic, TypeVar

import numpy as np

Item = TypeVar("Item")


class Sampler(Generic[Item]):
    """Chooses `count` items, and never holds more than twice as many."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._kept: list[Item] = []
        self._offered, self._stride = 0, 1

    def offer(self, item: Item) -> None:
        if self._offered % self._stride == 0:
            self._kept.append(item)
        self._offered += 1
        if len(self._kept) > 2 * self._count:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def chosen(self) -> list[Item]:
        places = np.linspace(0, len(self._kept) - 1, min(self._count, len(self._kept)))
        return [self._kept[round(place)] for place in places]
