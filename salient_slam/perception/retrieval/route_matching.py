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
# Successive alignments share most of their frames, so little is lost by skipping some.
_FRAMES_PER_ATTEMPT = 2
# A confirmed route is followed for this many frames without being confirmed again.
_FOLLOWED_FRAMES = 3
# In standard deviations: how far the aligned pairs must stand out on average.
_MIN_CONTRAST_TO_START = 1.5
_MIN_CONTRAST_TO_FOLLOW = 1.25
# In the same units, for a frame that passes no place or two.
_WARP_COST = 0.6
# The latest pair must stand out too, and be nearly as alike as the others, or matches would run on
# after the robot has left the route.
_MIN_LATEST_CONTRAST = 1.0
_MIN_LATEST_SHARE = 0.8
# The share of the correlation that is lost if all patches must shift alike.
_MIN_PARALLAX = 0.15
_MIN_SUPPORT = 0.9


@dataclass(frozen=True)
class _Frame:
    view: PlaceDescriptor
    support: dict[int, float] = field(default_factory=dict)
    """By place, as far as it has been needed."""


class RouteMatcher:
    """Aligns the latest frames with the stretch of route that the index points to.

    Once a place is confirmed it follows on from there, whatever the index says.
    """

    def __init__(self, places: PlaceDatabase) -> None:
        self._places = places
        self._search = RouteSearch()
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES)
        self._stretch: list[int] = []
        self._expected: Track | None = None
        self._frames_to_follow = 0
        self._frame_count = 0

    @property
    def is_following(self) -> bool:
        return self._frames_to_follow > 0

    def add(self, view: PlaceDescriptor, scores: Array, ranked: Array) -> None:
        """Take in a frame with motion. `scores` and `ranked` are as for `RouteSearch.update`."""
        self._frames.append(_Frame(view))
        track = self._search.update(scores, ranked)
        self._frames_to_follow -= 1
        self._frame_count += 1
        if self._expected is not None and self.is_following:
            track = self._expected._replace(place=self._expected.place + round(self._expected.pace))
        self._expected = track
        self._stretch = [] if track is None else _stretch(track, len(ranked))

    def confirm(self, valid: Array) -> int | None:
        """The place of the latest frame, if patches, parallax and features all bear it out."""
        if len(self._frames) < _FRAMES or len(self._stretch) < _MIN_PLACES:
            return None
        if not self.is_following and self._frame_count % _FRAMES_PER_ATTEMPT:
            return None
        places = self._aligned_places(valid)
        if places is None or self._median_support(places, valid) < _MIN_SUPPORT:
            return None
        self._expected = Track(0.0, places[-1], (places[-1] - places[0]) / (_FRAMES - 1))
        self._frames_to_follow = _FOLLOWED_FRAMES + 1
        return places[-1]

    def _aligned_places(self, valid: Array) -> list[int] | None:
        """A place of the stretch for each frame, unless the patches speak against it."""
        earlier = [self._places.views[place] for place in self._stretch]
        correlations = patch_correlations([frame.view for frame in self._frames], earlier, valid)
        similarity = correlations.max(axis=1).sum(axis=0)
        contrast = _contrast(similarity)
        path, total = _align(contrast)
        pairs = range(_FRAMES), path
        enough = _MIN_CONTRAST_TO_FOLLOW if self.is_following else _MIN_CONTRAST_TO_START
        if (
            total >= enough * _FRAMES
            and contrast[pairs][-1] >= _MIN_LATEST_CONTRAST
            and similarity[pairs][-1] >= _MIN_LATEST_SHARE * np.median(similarity[pairs])
            and _has_parallax(correlations[:, :, range(_FRAMES), path])
        ):
            return [self._stretch[column] for column in path]
        return None

    def _median_support(self, places: list[int], valid: Array) -> float:
        pairs = list(zip(self._frames, places, strict=True))
        for frame, place in pairs:
            if place not in frame.support:
                earlier = MaskedView(self._places.views[place], valid)
                frame.support[place] = epipolar_support(MaskedView(frame.view, valid), earlier)
        return median(frame.support[place] for frame, place in pairs)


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
