"""Narrow openings in walls that the robot has passed. Each may be a door."""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry.track import Track
from salient_slam.mapping.places import anchors, geometry
from salient_slam.mapping.places.surroundings import Surroundings

OPENING_ROW = np.dtype([*anchors.ANCHOR, ("jambs", "f8", (2, 2))])
"""The jambs are in the base frame."""

MIN_WIDTH_M = 0.55
# A place is judged once the robot is this far past it, and a walker has had time to move on.
JUDGED_AFTER_M = 0.8
# Jambs are sought this far ahead and behind, as the robot may pass them at a slant.
SLANT_M = 0.4
# Openings with centres this near are one. A jamb with nothing this near it has gone.
SAME_OPENING_M = 0.7
SAME_JAMB_M = 0.3
# A wall is a strip from the jamb on, with points in most of its steps.
WALL_HALF_WIDTH_M = 0.12
WALL_STEPS = 10
WALL_SHARE = 0.8
SINGLE_LEAF_M = 1.0


@dataclass(frozen=True)
class _Wall:
    """A kind of wall to look for beside a jamb."""

    length_m: float
    opacity: float
    """The least share of beams that it stops."""
    angles_deg: tuple[int, ...]
    """From the line of the opening."""


_IN_LINE = _Wall(1.0, 0.8, tuple(range(-20, 21, 5)))
_TURNING_OFF = _Wall(1.0, 0.8, (*range(-105, -74, 5), *range(75, 106, 5)))
_UNMISTAKABLE = _Wall(1.5, 0.9, tuple(range(-10, 11, 5)))


class Openings:
    """Judges each step of the drive, a little after the robot has made it."""

    def __init__(self, max_width_m: float, rows: Rows) -> None:
        self._max_width_m = max_width_m
        self._judged_stamp = -math.inf
        self.rows = rows

    def note(self, surroundings: Surroundings) -> None:
        scans = surroundings.scans
        due = scans["driven_m"] <= scans["driven_m"][-1] - JUDGED_AFTER_M
        for index in np.flatnonzero(due & (scans["stamp"] > self._judged_stamp)):
            self._judged_stamp = scans["stamp"][index]
            if scans["driven_m"][index + 1] - scans["driven_m"][index] > anchors.STILL_M:
                self._judge(surroundings, scans[index : index + 2])

    def follow(self, stretches: list[Track]) -> None:
        """Move with the track. If a loop closure makes two openings coincide, keep the older."""
        self.rows = self.rows[~anchors.reanchor(self.rows, stretches)]
        centres = jambs_in_map(self.rows).mean(axis=1)
        repeats = np.tril(abs(centres[:, None] - centres) < SAME_OPENING_M, -1).any(axis=1)
        self.rows = self.rows[~repeats]

    def _judge(self, surroundings: Surroundings, step: Rows) -> None:
        start, end = geometry.as_complex(step["pose"])
        hits, known = surroundings.hits(), jambs_in_map(self.rows)
        passed = geometry.crossings(np.array([start]), np.array([end]), known)[0]
        if not passed.any() and _width_m(_narrowest(hits, start, end)) > self._max_width_m:
            return
        points = surroundings.standing(hits)

        gone = passed.copy()
        gone[passed] = [_has_gone(jambs, points) for jambs in known[passed]]
        self.rows, known = self.rows[~gone], known[~gone]

        jambs, trail = (
            _narrowest(points, start, end),
            geometry.as_complex(surroundings.scans["pose"]),
        )
        if (
            MIN_WIDTH_M <= _width_m(jambs) <= self._max_width_m
            and not (abs(known.mean(axis=1) - jambs.mean()) < SAME_OPENING_M).any()
            and geometry.crossings(trail[:-1], trail[1:], jambs[None]).any()
            and _is_in_a_wall(jambs, points, surroundings)
        ):
            stamp, pose = step["stamp"][0], step["pose"][0]
            local = geometry.as_points(geometry.in_base(pose, jambs))
            self.rows = anchors.appended(self.rows, stamp, pose, local)


def jambs_in_map(openings: Rows) -> Array:
    """(n, 2) complex."""
    return geometry.in_map(openings["pose"], geometry.as_complex(openings["jambs"]))


def _narrowest(points: Array, start: complex, end: complex) -> Array:
    """The two points, left and right of a step, that hem it in; none if a side is open."""
    local = (points - start) * abs(end - start) / (end - start)
    beside = abs(local.real) < SLANT_M + abs(end - start)
    left, right = points[beside & (local.imag > 0)], points[beside & (local.imag < 0)]
    if not (len(left) and len(right)):
        return points[:0]
    on_left, on_right = _nearest(left, (start + end) / 2), _nearest(right, (start + end) / 2)
    pairs = [(on_left, _nearest(right, on_left)), (_nearest(left, on_right), on_right)]
    return min(map(np.array, pairs), key=_width_m)


def _width_m(jambs: Array) -> float:
    return float(abs(jambs[0] - jambs[1])) if len(jambs) else math.inf


def _has_gone(jambs: Array, points: Array) -> bool:
    return not (abs(points[:, None] - jambs) < SAME_JAMB_M).any(axis=0).all()


def _nearest(points: Array, point: complex) -> complex:
    return complex(points[np.argmin(abs(points - point))])


def _is_in_a_wall(jambs: Array, points: Array, surroundings: Surroundings) -> bool:
    """A wall runs on from one jamb, in line with the gap. At the other, one does too or turns off.

    A person is too small for that, the walls of a passage run the wrong way, and the laser sees
    through a row of chairs. But beside an unmistakable wall, a single door's other jamb may be
    a mere post: the rest is often glass, or hidden by the open leaf.
    """
    outward = (jambs - jambs[::-1]) / _width_m(jambs)

    def has(wall: _Wall, side: int) -> bool:
        spans = wall.length_m * outward[side] * np.exp(1j * np.radians(wall.angles_deg))
        return any(
            surroundings.opacity(jambs[side], jambs[side] + span) >= wall.opacity
            for span in _filled(points - jambs[side], spans)
        )

    in_line = [has(_IN_LINE, side) for side in (0, 1)]
    if any(in_line) and all(in_line[side] or has(_TURNING_OFF, side) for side in (0, 1)):
        return True
    return _width_m(jambs) < SINGLE_LEAF_M and any(has(_UNMISTAKABLE, side) for side in (0, 1))


def _filled(points: Array, spans: Array) -> Array:
    """The spans along which the points fill a strip from the origin."""
    local = points / spans[:, None]
    steps = np.floor(local.real * WALL_STEPS).astype(int)
    aside_m = abs(local.imag) * abs(spans[:, None])
    inside = (aside_m < WALL_HALF_WIDTH_M) & (steps >= 0) & (steps < WALL_STEPS)
    filled = np.zeros((len(spans), WALL_STEPS), bool)
    filled[np.nonzero(inside)[0], steps[inside]] = True
    return np.asarray(spans[filled.mean(axis=1) >= WALL_SHARE])
