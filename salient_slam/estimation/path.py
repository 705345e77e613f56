"""The whole estimated path: the filter's poses, filled in with raw motion."""

import numpy as np

from salient_slam.core import se2
from salient_slam.core.track import Track


def fill_in(knots: Track, raw: Track, since: float) -> Track:
    """A pose for each raw pose from `since` on: the raw track, bent to pass through the knots."""
    first = int(np.searchsorted(raw.stamps, max(since, knots.stamps[0])))
    stamps, poses = raw.stamps[first:], raw.poses[first:]
    before = np.searchsorted(knots.stamps, stamps, side="right") - 1
    after = np.minimum(before + 1, len(knots) - 1)
    forward, backward = (
        se2.compose(knots.poses[knot], se2.between(raw.at(knots.stamps[knot]), poses))
        for knot in (before, after)
    )
    gap = backward - forward
    gap[:, 2] = se2.wrap(gap[:, 2])
    span = np.maximum(knots.stamps[after] - knots.stamps[before], 1e-9)
    filled = forward + gap * np.minimum((stamps - knots.stamps[before]) / span, 1)[:, None]
    filled[:, 2] = se2.wrap(filled[:, 2])
    return Track(stamps, filled)
