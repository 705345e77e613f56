"""An inverted index whose words are pieces of the descriptors, so it needs no training."""

from array import array
from collections import defaultdict

import numpy as np

from salient_slam.core.arrays import Array

# A word seen in more places says little, and reading its list would make queries grow with the map.
_MAX_PLACES_PER_WORD = 100


class WordIndex:
    """Ranks places, numbered as they were added, by the rare words they share with a query."""

    def __init__(self) -> None:
        self._places_of: defaultdict[int, array[int]] = defaultdict(lambda: array("i"))
        self._norms = array("d")

    def add(self, descriptors: Array) -> None:
        words = _words(descriptors)
        for word in words:
            self._places_of[word].append(len(self._norms))
        self._norms.append(max(len(words), 1) ** 0.5)

    def scores(self, descriptors: Array) -> Array:
        """One for each place; 0 if it shares no word."""
        lists = [
            places
            for places in map(self._places_of.get, _words(descriptors))
            if places and len(places) <= _MAX_PLACES_PER_WORD
        ]
        lengths = np.fromiter(map(len, lists), int)
        rarity = np.log1p(len(self._norms) / lengths)
        voted = np.frombuffer(b"".join(lists), np.intc)
        return np.bincount(voted, rarity.repeat(lengths), len(self._norms)) / np.array(self._norms)


def _words(descriptors: Array) -> list[int]:
    """The first pieces of 16 bits, each tagged with its position. A true match shares a few."""
    pieces = np.ascontiguousarray(descriptors).view("<u2")[:, :8].astype(np.int32)
    words: list[int] = np.unique(pieces + (np.arange(8) << 16)).tolist()
    return words
