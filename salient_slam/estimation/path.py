"""The whole estimated path, which follows when the past is corrected."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.thinning import thinned

# Receivers of updates are not told of a smaller move of the past (m or rad).
NOTICEABLE = 0.005
# Saved poses are rounded to this (m and rad). Being a power of two, it makes them compress.
SAVED_STEP = 2.0**-14


class Path:
    """Three layers, each bent to pass through the next.

    Raw motion gives the fine detail. The steps between the filter's successive poses give the
    local shape; they are free of the jumps that corrections cause. Anchors fix the whole in the
    map: the filter's milestones and recent poses, and keyframes once the graph has moved them.

    The path has pieces, with gaps where the robot was lost. The first may come from a saved map.
    """

    def __init__(self, raw: Track, saved: Part | None = None) -> None:
        self._raw = raw
        self._past = Track() if saved is None else Track.from_rows(saved["path"])
        self._pieces = [[-math.inf, math.inf]] if saved is None else saved["piece_stamps"].tolist()
        self._local, self._fixed, self._recent, self._sent = Track(), Track(), Track(), Track()
        self._doubted_since = math.inf
        if len(self._known(self._past.stamps)) != len(self._past):
            raise ValueError("the path does not lie in its pieces")

    def revise(self, milestones: Track, recent: Track) -> None:
        """Take new estimates. `recent` starts at a pose that the previous call had, too."""
        start = self._local.at(recent.stamps[0]) if len(self._local) else recent.poses[0]
        steps = se2.between(recent.poses[0], recent.poses)
        self._local.overwrite(Track(recent.stamps, se2.compose(start, steps)))
        self._fixed.overwrite(milestones)
        self._recent = recent

    def rebase(self, keyframes: Track) -> None:
        """Replace all anchors."""
        self._fixed, self._recent, self._sent = keyframes, Track(), Track()

    def move(self, new_from_old: Pose, start: float, end: float) -> None:
        """Move the pieces between two stamps rigidly."""
        anchors = self._anchors()
        for track in (anchors, self._past):
            inside = (track.stamps >= start) & (track.stamps <= end)
            track.poses[inside] = se2.compose(new_from_old, track.poses[inside])
        self.rebase(anchors)

    def hide(self, since: float) -> None:
        """Leave out the end of the path while it is in doubt; infinity shows it again."""
        if since != self._doubted_since:
            self._doubted_since, self._sent = since, Track()

    def resume(self, lost_at: float, found_at: float) -> None:
        """End the path at one stamp, and begin a new piece at the other."""
        anchors = Track(self._fixed.stamps, self._fixed.poses)
        self._pieces = [piece for piece in self._pieces if piece[0] <= lost_at]
        if self._pieces and self._pieces[-1][1] == math.inf:
            end = np.array([lost_at])
            anchors.overwrite(Track(end, self.at(end)))
            self._pieces[-1][1] = end[0]
        else:
            anchors = _slice(anchors, -math.inf, lost_at)
        self._pieces.append([found_at, math.inf])
        self.rebase(anchors)

    def at(self, stamps: Array) -> Pose:
        """The poses at stamps that lie in pieces."""
        anchors, poses = self._anchors(), np.zeros((len(stamps), 3))
        for start, end in self._pieces:
            if not (inside := (stamps >= start) & (stamps <= end)).any():
                continue
            times, knots, shape = stamps[inside], _slice(anchors, start, end), self._past
            if len(shape) and end <= shape.stamps[-1]:
                unbent = shape.at(times)
            else:
                shape = self._local
                unbent = _bend(times, self._raw.at(times), shape, self._raw)
            poses[inside] = _bend(times, unbent, knots, shape) if len(knots) else unbent
        return poses

    def whole(self, since: float = -math.inf) -> Track:
        """A pose at the stamp of each raw motion."""
        live = self._raw.stamps[np.searchsorted(self._raw.stamps, since) :]
        past = self._past.stamps[np.searchsorted(self._past.stamps, since) :]
        stamps = self._known(np.concatenate([past, live]) if len(self._local) else past)
        return Track(stamps, self.at(stamps))

    def take_update(self) -> Track:
        """The tail of `whole` that is new or has moved since the last call."""
        sent, fixed = self._sent, self._fixed
        shared = min(len(fixed), len(sent))
        moved = np.abs(se2.between(sent.poses[:shared], fixed.poses[:shared])) > NOTICEABLE
        settled = int(np.argmax(np.append(moved.any(axis=1), True)))
        first = max(settled - 1, 0)
        sent.overwrite(Track(fixed.stamps[first:], fixed.poses[first:]))
        return self.whole(fixed.stamps[first] if settled else -math.inf)

    def save(self, keyframe_stamps: Array) -> Part:
        stamps = np.union1d(self.whole().stamps, self._known(keyframe_stamps))
        pieces = [stamps[(stamps >= start) & (stamps <= end)] for start, end in self._pieces]
        bounds = np.array([piece[[0, -1]] for piece in pieces if len(piece)]).reshape(-1, 2)
        must_stay = np.isin(stamps, np.concatenate([keyframe_stamps, self._past.stamps, *bounds]))
        path = thinned(Track(stamps, SAVED_STEP * np.rint(self.at(stamps) / SAVED_STEP)), must_stay)
        return {"path": path.to_rows(), "piece_stamps": bounds}

    def _known(self, stamps: Array) -> Array:
        starts, ends = np.reshape(self._pieces, (-1, 2, 1)).swapaxes(0, 1)
        is_known = ((stamps >= starts) & (stamps <= ends)).any(axis=0)
        return np.asarray(stamps[is_known & (stamps < self._doubted_since)])

    def _anchors(self) -> Track:
        anchors = Track(self._fixed.stamps, self._fixed.poses)
        anchors.overwrite(self._recent)
        return anchors


def _slice(track: Track, start: float, end: float) -> Track:
    inside = (track.stamps >= start) & (track.stamps <= end)
    return Track(track.stamps[inside], track.poses[inside])


def _bend(stamps: Array, poses: Pose, knots: Track, unbent: Track) -> Pose:
    """Poses along the track `unbent`, moved as it must be to pass through `knots`."""
    after = np.searchsorted(knots.stamps, stamps, side="right")
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(knots) - 1)
    forward, backward = (
        se2.compose(knots.poses[knot], se2.between(unbent.at(knots.stamps[knot]), poses))
        for knot in (before, after)
    )
    gap = backward - forward
    gap[:, 2] = se2.wrap(gap[:, 2])
    span = np.maximum(knots.stamps[after] - knots.stamps[before], 1e-9)
    bent = forward + gap * np.clip((stamps - knots.stamps[before]) / span, 0, 1)[:, None]
    bent[:, 2] = se2.wrap(bent[:, 2])
    return bent
