"""Proposes where on an earlier route the robot is, from index scores summed along that route."""

import numpy as np

from salient_slam.core.arrays import Array

PACE_CHANGE_COST = 0.6
"""In standard deviations, for passing no place or two in a frame where one is usual."""
_TRACKS = 32
_DECAY = 0.85
_MIN_TOTAL = 6.0
_NEIGHBOURS = np.arange(-7, 8)


class RouteSearch:
    """A beam search over places in the order they were added, which is the order driven."""

    def __init__(self) -> None:
        self._totals: dict[int, float] = {}

    def update(self, scores: Array, ranked: Array) -> int | None:
        """Take in the index score of every place, and those that may be returned to, best first."""
        inherited = dict.fromkeys(ranked[:_TRACKS].tolist(), 0.0)
        for place, total in self._totals.items():
            for step in range(min(3, len(ranked) - place)):
                kept = _DECAY * (total - PACE_CHANGE_COST * abs(step - 1))
                inherited[place + step] = max(inherited.get(place + step, 0.0), kept)
        if not inherited:
            return None
        places = np.array(list(inherited))
        totals = np.array(list(inherited.values())) + _local_contrast(scores, places)
        best = np.argsort(-totals, kind="stable")[:_TRACKS]
        self._totals = dict(zip(places[best].tolist(), totals[best].tolist(), strict=True))
        return int(places[best[0]]) if totals[best[0]] >= _MIN_TOTAL else None


def _local_contrast(scores: Array, places: Array) -> Array:
    """Standard scores among each place's neighbours on the route, as in SeqSLAM."""
    around = scores[np.minimum(np.abs(places[:, None] + _NEIGHBOURS), len(scores) - 1)]
    return (scores[places] - around.mean(axis=1)) / (around.std(axis=1) + 1e-6)
