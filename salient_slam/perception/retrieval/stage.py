"""The stage: shortlist, verify, confirm, remember."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.records import LazyImage, PlaceMatch
from salient_slam.core.schema import setting
from salient_slam.core.timing.rate import RateLimit
from salient_slam.perception.retrieval.masked_view import MaskedView
from salient_slam.perception.retrieval.places import PlaceDatabase
from salient_slam.perception.retrieval.route_matching import RouteMatcher
from salient_slam.perception.retrieval.sequence import SequenceFilter, evidence
from salient_slam.perception.retrieval.static_mask import MEMORY_VIEWS, StaticMask
from salient_slam.perception.retrieval.verification import (
    Agreement,
    best_shift_correlation,
    compare,
    unshifted_correlation,
)
from salient_slam.perception.retrieval.view import PlaceDescriptor, describe

# Comparisons are the cost of a frame. Of these, some go to the places the sequence expects.
_CANDIDATES = 4
_EXPECTED_CANDIDATES = 2
# While a route is followed, its alignment is paid for with fewer of them.
_CANDIDATES_BESIDE_ROUTE = 2
# In a bare view the index is no guide: the thumbnail picks among this many expected places.
_BARE_CANDIDATES = 12
# Thumbnails this alike show the same view, give or take noise.
_SAME_VIEW_CORRELATION = 0.95
# More new views than this between two known places may be of another way.
_MAX_DETOUR = 20


@dataclass(frozen=True)
class RetrievalSettings:
    """Recognising places from the forward camera's images alone."""

    rate_hz: float = setting(1.0, "Images compared with the known places per second.", 0.1, 10.0)
    min_age_s: float = setting(
        15.0,
        "How long the robot must have moved since a place before it counts as a return.",
        1.0,
        live=True,
    )


class PlaceRetrieval:
    """Says when the view is one seen a good while ago, or one of a saved map.

    With `remember` False it adds nothing to the saved places. Raises InputError if those are unfit.
    """

    def __init__(
        self, settings: RetrievalSettings, saved: Part | None = None, remember: bool = True
    ) -> None:
        self._settings = settings
        self._remember = remember
        self._rate = RateLimit(settings.rate_hz)
        self._places = PlaceDatabase(saved)
        self._sequence = SequenceFilter(self._places)
        self._route = RouteMatcher(self._places)
        self._mask = StaticMask()
        for view in self._places.views[-MEMORY_VIEWS:]:
            self._mask.learn(view.thumbnail)
        # Age is counted in frames with motion, or a parked robot would "return" to where it stands.
        self._moves = 0
        self._added_at_move = [-math.inf] * len(self._places.views)
        self._view_at_last_move: PlaceDescriptor | None = None
        self._last_place: int | None = None
        self._loaded = len(self._places.views)
        self._recognised: set[int] = set()
        self._bypassed: set[int] = set()
        """Both of loaded places."""
        self._last_recognised: tuple[int, int] | None = None
        """The place, and how many there were then."""

    def process(self, stamp: float, image: LazyImage) -> PlaceMatch | None:
        """None if no place is confirmed, or if the frame is not due; then it is not decoded."""
        if not self._rate.is_due(stamp):
            return None
        whole = describe(image.pixels)
        self._rate.take(stamp)

        self._mask.learn(whole.thumbnail)
        view = MaskedView(whole, self._mask.valid)
        place = self._sequence.coast() if view.is_blank() else self._recognise(stamp, view)
        if place is None or place >= self._old_places():
            return None
        return PlaceMatch(stamp, self._places.stamps[place])

    def save(self) -> Part:
        """All places, except the loaded ones that new views of their stretch have replaced."""
        return self._places.save(without=self._bypassed - self._recognised)

    def _recognise(self, stamp: float, view: MaskedView) -> int | None:
        moved = self._note_motion(view)
        scores = self._places.index.scores(view.descriptors)
        ranked = np.argsort(-scores[: self._old_places()], kind="stable")
        shortlist = self._shortlist(view, scores, ranked)
        agreements = {place: compare(view, self._masked(place)) for place in shortlist}
        place = self._sequence.update(agreements, moved, view.is_bare())
        if not moved:
            return place
        if self._remember:
            self._memorise(stamp, view.whole, agreements, place)
        self._route.add(view.whole, scores, ranked)
        return self._route.confirm(view.valid) if place is None else place

    def _masked(self, place: int) -> MaskedView:
        return MaskedView(self._places.views[place], self._mask.valid)

    def _note_motion(self, view: MaskedView) -> bool:
        if self._view_at_last_move is not None:
            before = MaskedView(self._view_at_last_move, view.valid)
            if unshifted_correlation(view, before) >= _SAME_VIEW_CORRELATION:
                return False
        self._view_at_last_move = view.whole
        self._moves += 1
        return True

    def _old_places(self) -> int:
        """How many places, from the first, are old enough to return to."""
        min_moves = self._settings.min_age_s * self._settings.rate_hz
        return bisect_right(self._added_at_move, self._moves - min_moves)

    def _shortlist(self, view: MaskedView, scores: Array, ranked: Array) -> list[int]:
        old = self._old_places()
        beliefs = {p: belief for p, belief in self._sequence.expected().items() if p < old}
        if view.is_bare():
            likely = sorted(beliefs, key=lambda p: -beliefs[p])[:_BARE_CANDIDATES]
            return sorted(likely, key=lambda p: -best_shift_correlation(view, self._masked(p)))[
                :_CANDIDATES
            ]
        expected = sorted(beliefs, key=lambda p: -beliefs[p] * scores[p])
        alike = ranked[:_CANDIDATES].tolist()
        count = _CANDIDATES_BESIDE_ROUTE if self._route.is_following else _CANDIDATES
        return list(dict.fromkeys(expected[:_EXPECTED_CANDIDATES] + alike))[:count]

    def _memorise(
        self,
        stamp: float,
        view: PlaceDescriptor,
        agreements: Mapping[int, Agreement],
        place: int | None,
    ) -> None:
        """Add the view unless a known place stands for it, and record the step that led here."""
        if place is None or evidence(agreements[place]) < 1:
            twins = (p for p in agreements if agreements[p].correlation >= _SAME_VIEW_CORRELATION)
            place = next(twins, None)
        if place is None:
            place = self._places.add(stamp, view)
            self._added_at_move.append(self._moves)
        if self._last_place is not None:
            self._places.link(self._last_place, place)
        self._last_place = place
        if place < self._loaded:
            self._note_loaded(place)

    def _note_loaded(self, place: int) -> None:
        count = len(self._places.views)
        if self._last_recognised and 0 < (added := count - self._last_recognised[1]) < _MAX_DETOUR:
            ends = self._last_recognised[0], place
            self._bypassed |= self._places.between(*ends, 2 * added + 2, self._loaded)
        self._recognised.add(place)
        self._last_recognised = place, count
