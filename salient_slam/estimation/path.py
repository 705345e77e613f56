"""The whole estimated path, which follows when the past is corrected."""

import math

import numpy as np

from salient_slam.core import se2
from salient_slam.core.track import Track

# Receivers of updates are not told of a smaller move of the past (m or rad).
NOTICEABLE = 0.005


class Path:
    """Three layers, each bent to pass through the next.

    Raw motion gives the fine detail. The steps between the filter's successive poses give the
    local shape; they are free of the jumps that corrections cause. Anchors, a few poses that are
    still being estimated or were until lately, fix the whole in the map.
    """

    def __init__(self, raw: Track) -> None:
        self._raw = raw
        self._local = Track()
        self._milestones = Track()
        self._recent = Track()
        self._sent = Track()

    def revise(self, milestones: Track, recent: Track) -> None:
        """Take new estimates. `recent` starts at a pose that the previous call had, too."""
        start = self._local.at(recent.stamps[0]) if len(self._local) else recent.poses[0]
        steps = se2.between(recent.poses[0], recent.poses)
        self._local.overwrite(Track(recent.stamps, se2.compose(start, steps)))
        self._milestones.overwrite(milestones)
        self._recent = recent

    def whole(self) -> Track:
        return self._since(self._anchors(), -math.inf)

    def take_update(self) -> Track:
        """The tail of `whole` that is new or has moved since the last call."""
        anchors, sent = self._anchors(), self._sent
        shared = min(len(self._milestones), len(sent))
        moved = np.abs(se2.between(sent.poses[:shared], anchors.poses[:shared])) > NOTICEABLE
        settled = int(np.argmax(np.append(moved.any(axis=1), True)))
        first = max(settled - 1, 0)
        sent.overwrite(Track(self._milestones.stamps[first:], self._milestones.poses[first:]))
        return self._since(anchors, anchors.stamps[first] if len(anchors) else math.inf)

    def _anchors(self) -> Track:
        anchors = Track(self._milestones.stamps, self._milestones.poses)
        anchors.overwrite(self._recent)
        return anchors

    def _since(self, anchors: Track, stamp: float) -> Track:
        if not len(anchors):
            return Track()
        return bend(bend(self._raw, self._local, stamp), anchors, stamp, self._local)


def bend(track: Track, knots: Track, since: float, at_knots: Track | None = None) -> Track:
    """The poses of `track` from `since` on, moved so that it passes through `knots`.

    `at_knots` says where the track is at the knots' stamps, if its own samples do not.
    """
    first = int(np.searchsorted(track.stamps, max(since, knots.stamps[0])))
    stamps, poses = track.stamps[first:], track.poses[first:]
    before = np.searchsorted(knots.stamps, stamps, side="right") - 1
    after = np.minimum(before + 1, len(knots) - 1)
    reference = track if at_knots is None else at_knots
    forward, backward = (
        se2.compose(knots.poses[knot], se2.between(reference.at(knots.stamps[knot]), poses))
        for knot in (before, after)
    )
    gap = backward - forward
    gap[:, 2] = se2.wrap(gap[:, 2])
    span = np.maximum(knots.stamps[after] - knots.stamps[before], 1e-9)
    bent = forward + gap * np.minimum((stamps - knots.stamps[before]) / span, 1)[:, None]
    bent[:, 2] = se2.wrap(bent[:, 2])
    return Track(stamps, bent)
