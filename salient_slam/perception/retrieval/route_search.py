"""Proposes where on an earlier route the robot is, from index scores summed along that route."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Array

# Taken from a track's total for each place more or fewer than expected that a frame passes.
_PACE_CHANGE_COST = 0.3
_TRACKS = 32
_MAX_STEP = 3
_PACE_GAIN = 0.2
# Or a track would come to rest on a place that is a little like every view.
_MIN_PACE = 0.8
_DECAY = 0.85
_MIN_TOTAL = 1.4
_NEIGHBOURS = np.arange(-7, 8)
# As a share of the best score. Without it, noise among places that hardly score would lead.
_SPREAD_FLOOR = 0.15


class Track(NamedTuple):
    """A way along the earlier route that the latest frames may have taken."""

    total: float
    place: int
    pace: float
    """Places passed in a frame."""

    def successors(self) -> Iterator["Track"]:
        for step in range(_MAX_STEP + 1):
            change = step - self.pace
            total = _DECAY * (self.total - _PACE_CHANGE_COST * abs(change))
            yield Track(total, self.place + step, max(self.pace + _PACE_GAIN * change, _MIN_PACE))


class RouteSearch:
    """A beam search over places in the order they were added, which is the order driven."""

    def __init__(self) -> None:
        self._tracks: list[Track] = []

    def update(self, scores: Array, ranked: Array) -> Track | None:
        """Take in the index score of every place, and those that may be returned to, best first."""
        options = [Track(0.0, place, 1.0) for place in ranked[:_TRACKS].tolist()]
        options += [after for track in self._tracks for after in track.successors()]
        best = {track.place: track for track in sorted(options) if track.place < len(ranked)}
        if not best:
            return None
        gains = _local_contrast(scores, np.array(list(best))).tolist()
        tracks = [
            Track(total + gain, place, pace)
            for (total, place, pace), gain in zip(best.values(), gains, strict=True)
        ]
        self._tracks = sorted(tracks, reverse=True)[:_TRACKS]
        return self._tracks[0] if self._tracks[0].total >= _MIN_TOTAL else None


def _local_contrast(scores: Array, places: Array) -> Array:
    """Standard scores among each place's neighbours on the route, as in SeqSLAM."""
    around = scores[np.minimum(np.abs(places[:, None] + _NEIGHBOURS), len(scores) - 1)]
    spread = around.std(axis=1) + _SPREAD_FLOOR * scores[places].max() + 1e-6
    return (scores[places] - around.mean(axis=1)) / spread
