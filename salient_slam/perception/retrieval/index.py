"""An inverted index whose words are pieces of the descriptors, so it needs no training."""

from array import array

import numpy as np

from salient_slam.core.arrays import Array

# Of 16 bits each. Two sightings of a corner are likely to have one of them in common.
_WORDS_PER_DESCRIPTOR = 8
# A word seen in more places says little, and reading its list would make queries grow with the map.
_MAX_PLACES_PER_WORD = 40
_END = -1


class WordIndex:
    """Ranks places, numbered as they were added, by the rare words they share with a query.

    Each word has a linked list of entries, one for each place that shows it. All lists lie in one
    array, so that adding and reading are vectorised and an entry takes four bytes.
    """

    def __init__(self) -> None:
        self._latest_entry = np.full(_WORDS_PER_DESCRIPTOR << 16, _END, np.intc)
        self._place_count = np.zeros(_WORDS_PER_DESCRIPTOR << 16, np.intc)
        self._previous_entry = array("i")
        self._first_entry_of_place = array("i", [0])

    def add(self, descriptors: Array) -> None:
        words = _words(descriptors)
        self._previous_entry.frombytes(self._latest_entry[words].tobytes())
        self._latest_entry[words] = self._first_entry_of_place[-1] + np.arange(len(words))
        self._place_count[words] += 1
        self._first_entry_of_place.append(len(self._previous_entry))

    def scores(self, descriptors: Array) -> Array:
        """One for each place; 0 if it shares no word."""
        bounds = np.array(self._first_entry_of_place)
        places = len(bounds) - 1
        words = _words(descriptors)
        counts = self._place_count[words]
        useful = (counts > 0) & (counts <= _MAX_PLACES_PER_WORD)
        if not useful.any():
            return np.zeros(places)

        previous = np.frombuffer(self._previous_entry, np.intc)
        entries, rarity = self._latest_entry[words[useful]], np.log1p(places / counts[useful])
        votes, weights = [], []
        while len(entries):
            votes.append(entries)
            weights.append(rarity)
            entries = previous[entries]
            entries, rarity = entries[entries != _END], rarity[entries != _END]
        voted = np.searchsorted(bounds, np.concatenate(votes), side="right") - 1
        total = np.bincount(voted, np.concatenate(weights), places)
        return total / np.sqrt(np.maximum(np.diff(bounds), 1))


def _words(descriptors: Array) -> Array:
    """The distinct pieces, each tagged with its position in the descriptor."""
    pieces = np.ascontiguousarray(descriptors).view("<u2")[:, :_WORDS_PER_DESCRIPTOR]
    # Several times as fast as np.unique, which hashes.
    words = np.sort(pieces + (np.arange(_WORDS_PER_DESCRIPTOR) << 16), axis=None)
    return words[np.diff(words, prepend=-1) > 0]
