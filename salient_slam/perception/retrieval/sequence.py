"""Temporal consistency: a belief in each place is propagated along the routes driven before."""

from collections.abc import Mapping

import numpy as np

from salient_slam.perception.retrieval.places import PlaceDatabase
from salient_slam.perception.retrieval.verification import Agreement

# One frame adds at most 1 to a belief, so it takes two or more to confirm a place.
_CONFIRMED = 1.55
# Evidence for a confirmed place renews the belief to this, which outlasts one frame of misfit.
_FIRM = 4.0
_FORGOTTEN = 0.05
# What is left of a belief after a frame that fits the place closely, loosely or not at all.
_KEPT_BY_CLOSE_FIT = 0.97
_KEPT_BY_LOOSE_FIT = 0.85
_KEPT_BY_MISFIT = 0.4
# Evidence rises from 0 to 1 over each range. Look-alike rooms and corridors reach the lower ends.
_SUPPORT_RANGE = (1.6, 2.8)
_CORRELATION_RANGE = (0.4, 0.65)
# Far less is enough to carry a belief on: some features, or the thumbnail alone.
_FIT_SUPPORT = 1.2
_FIT_CORRELATION = 0.75
_BARE_FIT_CORRELATION = 0.6
_CLOSE_FIT_CORRELATION = 0.85


def evidence(agreement: Agreement) -> float:
    """From 0 to 1. Features alone give none: around a poster, the room must agree as well."""
    support = np.interp(agreement.support, _SUPPORT_RANGE, (0, 1))
    return float(support * np.interp(agreement.correlation, _CORRELATION_RANGE, (0, 1)))


def _belief_after(belief: float, fit: Agreement, moved: bool) -> float:
    gain = evidence(fit)
    if not moved and gain < 1:
        # Without motion, weak evidence does not accumulate.
        return max(belief, gain)
    kept = _KEPT_BY_CLOSE_FIT if fit.correlation >= _CLOSE_FIT_CORRELATION else _KEPT_BY_LOOSE_FIT
    belief = kept * belief + gain
    return _FIRM if gain > 0 and belief >= _CONFIRMED else belief


class SequenceFilter:
    """A belief in each of the few places that the latest frames point to."""

    def __init__(self, places: PlaceDatabase) -> None:
        self._places = places
        self._beliefs: dict[int, float] = {}

    def expected(self) -> dict[int, float]:
        """The places that the next frame may show, with the belief that each would inherit."""
        inherited: dict[int, float] = {}
        for place in sorted(self._beliefs, key=self._beliefs.__getitem__):
            inherited |= dict.fromkeys(self._places.within_reach(place), self._beliefs[place])
        return inherited

    def update(self, agreements: Mapping[int, Agreement], moved: bool, bare: bool) -> int | None:
        """Take in a frame's comparisons. Returns the confirmed place it fits best, if any."""
        inherited = self.expected()
        enough = _BARE_FIT_CORRELATION if bare else _FIT_CORRELATION
        fitting = {
            place: _belief_after(inherited.get(place, 0.0), agreement, moved)
            for place, agreement in agreements.items()
            if agreement.support >= _FIT_SUPPORT or agreement.correlation >= enough
        }
        self._fade()
        self._beliefs |= {place: belief for place, belief in fitting.items() if belief > _FORGOTTEN}
        confirmed = [place for place, belief in fitting.items() if belief >= _CONFIRMED]
        return max(
            confirmed, key=lambda p: agreements[p].support + agreements[p].correlation, default=None
        )

    def coast(self) -> int | None:
        """Take in a blank frame. Returns the next place on the route if the belief was firm."""
        self._fade()
        if not self._beliefs:
            return None
        place = max(self._beliefs, key=self._beliefs.__getitem__)
        return self._places.next_after(place) if self._beliefs[place] >= _CONFIRMED else None

    def _fade(self) -> None:
        faded = {place: _KEPT_BY_MISFIT * belief for place, belief in self._beliefs.items()}
        self._beliefs = {place: belief for place, belief in faded.items() if belief > _FORGOTTEN}
