"""Recognises a route driven to one side of before, where no single view is alike enough."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.retrieval.masked_view import MaskedView
from salient_slam.perception.retrieval.patches import patch_correlations
from salient_slam.perception.retrieval.places import PlaceDatabase
from salient_slam.perception.retrieval.route_search import RouteSearch, Track
from salient_slam.perception.retrieval.verification import epipolar_support
from salient_slam.perception.retrieval.view import PlaceDescriptor

_FRAMES = 12
# The stretch of places that they are aligned with, around the proposed one.
_PLACES_BEHIND, _PLACES_AHEAD = 15, 3
_MIN_PLACES = 9
# In standard deviations: how far the aligned pairs stand out on average, and the latest of them.
_MIN_MEAN_CONTRAST = 1.5
_MIN_LATEST_CONTRAST = 1.0
# In the same units, for a frame that passes no place or two.
_WARP_COST = 0.6
# The share of the correlation that is lost if all patches must shift alike.
_MIN_PARALLAX = 0.15
_MIN_MEDIAN_SUPPORT = 0.9
_MIN_LATEST_SUPPORT = 0.5


@dataclass(frozen=True)
class _Frame:
    view: PlaceDescriptor
    support: dict[int, float] = field(default_factory=dict)
    """By place, as far as it has been needed."""


class RouteMatcher:
    """Aligns the latest frames with the stretch of route that the index points to."""

    def __init__(self, places: PlaceDatabase) -> None:
        self._places = places
        self._search = RouteSearch()
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES)
        self._stretch: list[int] = []

    def add(self, view: PlaceDescriptor, scores: Array, ranked: Array) -> None:
        """Take in a frame with motion. `scores` and `ranked` are as for `RouteSearch.update`."""
        self._frames.append(_Frame(view))
        track = self._search.update(scores, ranked)
        self._stretch = [] if track is None else _stretch(track, len(ranked))

    def confirm(self, valid: Array) -> int | None:
        """The place of the latest frame, if patches, parallax and features all bear it out."""
        if len(self._frames) < _FRAMES or len(self._stretch) < _MIN_PLACES:
            return None
        earlier = [self._places.views[place] for place in self._stretch]
        correlations = patch_correlations([frame.view for frame in self._frames], earlier, valid)
        contrast = _contrast(correlations.max(axis=1).sum(axis=0))
        path, total = _align(contrast)
        if total < _MIN_MEAN_CONTRAST * _FRAMES or contrast[-1, path[-1]] < _MIN_LATEST_CONTRAST:
            return None
        if not _has_parallax(correlations[:, :, range(_FRAMES), path]):
            return None
        places = [self._stretch[column] for column in path]
        return places[-1] if self._features_agree(places, valid) else None

    def _features_agree(self, places: list[int], valid: Array) -> bool:
        supports = []
        for frame, place in zip(self._frames, places, strict=True):
            if place not in frame.support:
                earlier = MaskedView(self._places.views[place], valid)
                frame.support[place] = epipolar_support(MaskedView(frame.view, valid), earlier)
            supports.append(frame.support[place])
        return median(supports) >= _MIN_MEDIAN_SUPPORT and supports[-1] >= _MIN_LATEST_SUPPORT


def _stretch(track: Track, old_places: int) -> list[int]:
    """The places around a track's end, thinned to about one a frame."""
    stride = max(round(track.pace), 1)
    places = (track.place + stride * n for n in range(-_PLACES_BEHIND, _PLACES_AHEAD + 1))
    return [place for place in places if 0 <= place < old_places]


def _contrast(similarity: Array) -> Array:
    """Standard scores after double centring, so a view that is like all others gains nothing."""
    centred = similarity - similarity.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred / (centred.std() + 1e-6)


def _align(contrast: Array) -> tuple[list[int], float]:
    """Dynamic time warping: a column for each row, 0 to 2 on from the last, and their total."""
    totals, steps = contrast[0], []
    for row in contrast[1:]:
        before = np.concatenate([(-np.inf, -np.inf), totals])
        options = np.array([totals, before[1:-1], before[:-2]])
        options[::2] -= _WARP_COST
        steps.append(options.argmax(axis=0))
        totals = options.max(axis=0) + row
    path = [int(totals.argmax())]
    for step in reversed(steps):
        path.append(path[-1] - int(step[path[-1]]))
    return path[::-1], float(totals.max())


def _has_parallax(correlations: Array) -> bool:
    """True if the patches need shifts of their own, and the same ones from frame to frame.

    Without parallax the true place would pass the check of single views, so a route that fails
    that check is a look-alike. `correlations` is by patch, shift and frame.
    """
    early, late = (half.sum(axis=2) for half in np.array_split(correlations, 2, axis=2))
    free, rigid = (early + late).max(axis=1).sum(), (early + late).sum(axis=0).max()
    # Cross-validation: shifts that only fit by chance are of no use in the other half.
    patches = range(len(correlations))
    held_out = (early[patches, late.argmax(axis=1)] + late[patches, early.argmax(axis=1)]).sum()
    rigid_halves = early.sum(axis=0).max() + late.sum(axis=0).max()
    return bool(rigid <= (1 - _MIN_PARALLAX) * free and held_out > rigid_halves)
