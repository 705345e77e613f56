"""The object map: looks and the trajectory in; objects with their rooms out."""

import bisect
import itertools
import json
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from salient_slam.core.arrays import Array, Part
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.maps.objects import Look, MappedObject
from salient_slam.core.records import Scan
from salient_slam.core.schema import setting
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid import beams as grid_beams
from salient_slam.mapping.objects.directions import room_seen
from salient_slam.mapping.objects.instance import Instance
from salient_slam.mapping.objects.rays import (
    LIVE_RAY_ROW,
    NEAREST_M,
    RAY_ROW,
    Bundle,
    RaySource,
    converted,
    ray_row,
)
from salient_slam.mapping.places import PlaceMap, anchors

INSTANCE_ROW = np.dtype([("rays", "u4"), ("misses", "u4")])
GATE_SIGMAS = 4.0
# Unconfirmed objects, and those that were given up, are kept in case they are seen again.
MAX_TENTATIVE = 50
# Bounds memory if poses never come: ten hours at the default rate.
MAX_WAITING_LOOKS = 36_000
# Enough of the track's end to place a look that was slow to come, and to tell a gap from a pause.
TRACK_KEPT_S = 60.0
# The laser's hits within this of a line of sight lie on it.
BEAM_WIDTH_M = 0.1
# A hit this far before an object is no part of the furniture that it stands on.
IN_FRONT_M = 0.8


@dataclass(frozen=True)
class ObjectMapSettings:
    """Placing taught objects in the map."""

    pictures: str = setting(
        "", "A folder of objects to teach: NAME.jpg, or a folder NAME/ of views, for each."
    )
    look_rate_hz: float = setting(1.0, "Frames searched for objects per second.", 0.05, 30.0)
    viewpoints_unverified: int = setting(
        3, "Places from which an object must be seen if SIFT cannot verify it.", 2, 10, live=True
    )
    misses_to_give_up: int = setting(
        3,
        "Looks in a row that must show an object's place empty before it is given up.",
        1,
        1000,
        live=True,
    )


class ObjectMap:
    """Keeps a few sightings of each object, anchored to the trajectory."""

    def __init__(self, settings: ObjectMapSettings, saved: Part | None = None) -> None:
        self._settings = settings
        self._instances = [] if saved is None else _load(saved)
        self._track = Track()
        self._path = Track()
        """All of the trajectory, since a new time offset moves each sighting along it."""
        self._corrections = Corrections()
        self._waiting: deque[tuple[Look, Scan | None]] = deque()

    def add(self, look: Look, scan: Scan | None = None) -> None:
        """Take a look, with the latest scan if there is a laser. It waits for its pose."""
        waiting = look, grid_beams.compact(scan) if scan else None
        bisect.insort(self._waiting, waiting, key=lambda pair: pair[0].stamp)
        if len(self._waiting) > MAX_WAITING_LOOKS:
            self._waiting.popleft()
        self._take_covered_looks()

    def follow(self, update: Track) -> None:
        """Replace the trajectory from the first stamp of `update` on."""
        if not len(update):
            return
        self._path.overwrite(update)
        stamps = self._track.stamps
        recent = (stamps < update.stamps[0]) & (stamps > update.stamps[0] - TRACK_KEPT_S)
        self._track = Track.from_rows(np.append(self._track.to_rows()[recent], update.to_rows()))
        self._reanchor(update.stamps[0])
        self._take_covered_looks()

    def calibrate(self, corrections: Corrections) -> None:
        """Correct this run's sightings, earlier ones included."""
        self._corrections = corrections
        seen = [one for one in self._instances if any(one.rows["source"])]
        for one in seen:
            rows = one.rows.copy()
            for index, source in enumerate(one.rows["source"]):
                if source is not None:
                    look = corrections.look(source.look)
                    rows[index] = ray_row(source, look, self._path.at(look.stamp))[0]
            one.bundle = Bundle.fit(rows)
        self._merge(seen)
        self._take_covered_looks()

    def objects(self, places: PlaceMap | None = None) -> list[MappedObject]:
        """By name, and of a kind the one last seen first."""
        confirmed = filter(self._is_confirmed, self._instances)
        ordered = sorted(confirmed, key=lambda one: (one.name, -one.last_stamp))
        return [_described(one, places) for one in ordered]

    def save(self) -> Part:
        instances = self._instances
        names = json.dumps([one.name for one in instances])  # NumPy's strings lose a final NUL.
        rays = np.concatenate([np.empty(0, LIVE_RAY_ROW), *(one.rows for one in instances)])
        return {
            "names": np.frombuffer(names.encode(), np.uint8),
            "instances": np.array([(len(one.rows), one.misses) for one in instances], INSTANCE_ROW),
            "rays": converted(rays, RAY_ROW),
        }

    def _is_confirmed(self, one: Instance) -> bool:
        is_there = one.misses < self._settings.misses_to_give_up
        return is_there and one.is_established(self._settings.viewpoints_unverified)

    def _reanchor(self, since: float) -> None:
        """Move sightings with the revised track, and drop those made while the robot was lost."""
        moved = [one for one in self._instances if one.last_stamp >= since]
        stretches = anchors.pieces(self._track) if moved else []
        for one in moved:
            rows = one.rows.copy()
            rows = rows[~anchors.reanchor(rows, stretches)]
            if len(rows):
                one.bundle = Bundle.fit(rows)
            else:
                self._instances.remove(one)
        self._merge(moved)

    def _take_covered_looks(self) -> None:
        for piece in anchors.pieces(self._track) if self._waiting else []:
            while self._waiting and self._stamp(self._waiting[0][0]) <= piece.stamps[-1]:
                look, scan = self._waiting.popleft()
                if piece.covers(self._stamp(look)):
                    self._take(look, scan, piece)

    def _stamp(self, look: Look) -> float:
        return self._corrections.stamp(look.stamp, look.mount)

    def _take(self, as_sent: Look, scan: Scan | None, track: Track) -> None:
        look, scan = self._corrections.look(as_sent), scan and self._corrections.scan(scan)
        if scan and not abs(scan.stamp - look.stamp) < MAX_GAP_S:
            scan = None
        pose = track.at(look.stamp)
        map_from_camera = se3.from_planar(pose) @ look.mount.base_from_sensor
        camera, hits = map_from_camera[:3, 3], _hits(scan, track)
        fresh = []
        for index, sighting in enumerate(look.sightings):
            laser_m = _first_hit_m(hits, camera, map_from_camera[:3, :3] @ sighting.direction)
            row = ray_row(RaySource(as_sent, index, laser_m), look, pose)
            fresh.append(Instance(sighting.name, row))
        seen = self._associate(fresh)
        for one in self._instances:
            if one.last_stamp < look.stamp and one.should_show_in(look, map_from_camera):
                sight = one.bundle.point - camera
                distance_m = np.linalg.norm(sight)
                clear_m = _first_hit_m(hits, camera, sight / distance_m) or math.inf
                one.misses += bool(clear_m > distance_m - IN_FRONT_M)
        if seen:
            self._merge(seen)
            self._forget_the_oldest_tentative()

    def _associate(self, fresh: list[Instance]) -> list[Instance]:
        """Data association, at most one sighting for each object. Returns the objects seen."""
        known, seen = list(self._instances), list(fresh)
        separations = np.array([[_separation_sigmas(new, old) for old in known] for new in fresh])
        costs = np.minimum(separations.reshape(len(fresh), len(known)), GATE_SIGMAS)
        for new, old in zip(*linear_sum_assignment(costs), strict=True):
            if costs[new, old] < GATE_SIGMAS:
                known[old].absorb(fresh[new])
                seen[new] = known[old]
        self._instances += [one for one in seen if one not in known]
        return seen

    def _merge(self, changed: list[Instance]) -> None:
        """A closed loop, or a better range, may show two objects to be one."""
        for one, other in itertools.product(changed, list(self._instances)):
            are_two = one is not other and one in self._instances and other in self._instances
            if (
                are_two
                and not one.stands_beside(other)
                and _separation_sigmas(one, other) < GATE_SIGMAS
            ):
                one.absorb(other)
                self._instances.remove(other)

    def _forget_the_oldest_tentative(self) -> None:
        tentative = [one for one in self._instances if not self._is_confirmed(one)]
        for one in sorted(tentative, key=lambda one: one.last_stamp)[:-MAX_TENTATIVE]:
            self._instances.remove(one)


def _separation_sigmas(one: Instance, other: Instance) -> float:
    return one.bundle.separation_sigmas(other.bundle) if one.name == other.name else math.inf


def _hits(scan: Scan | None, track: Track) -> Array:
    """Where a scan met something, as x + iy in the map."""
    if scan is None:
        return np.empty(0, complex)
    beams = grid_beams.trace(scan, track, scan.range_max, 0)
    return np.asarray(beams.ends[beams.hits] @ [1, 1j])


def _first_hit_m(hits: Array, origin: Array, direction: Array) -> float | None:
    """How far along a ray, seen from above, the nearest hit lies."""
    heading = complex(*direction[:2])
    offsets = (hits - complex(*origin[:2])) * np.exp(-1j * np.angle(heading))
    ahead_m = offsets.real[(offsets.real > NEAREST_M) & (abs(offsets.imag) < BEAM_WIDTH_M)]
    return float(ahead_m.min() / abs(heading)) if len(ahead_m) and heading else None


def _described(one: Instance, places: PlaceMap | None) -> MappedObject:
    centre, covariance = one.bundle.centre()
    stand = one.rows["pose"][one.bundle.distances_m.argmin(), :2]
    east, north = centre[:2] - stand
    viewpoint = np.array([*stand, math.atan2(north, east)])
    room = room_seen(places, stand, centre[:2]) if places else None
    last_seen = float(one.rows["clock_s"][-1])
    return MappedObject(one.name, centre, covariance, last_seen, one.verified, viewpoint, room)


def _load(saved: Part) -> list[Instance]:
    names, table, rays = json.loads(saved["names"].tobytes()), saved["instances"], saved["rays"]
    if not isinstance(names, list) or list(map(type, names)) != [str] * len(table):
        raise ValueError("its objects and their names do not match")
    if table["rays"].sum() != len(rays) or not table["rays"].all():
        raise ValueError("its objects and their sightings do not match")
    if not all(np.isfinite(rays[field]).all() for field in RAY_ROW.names or ()):
        raise ValueError("a sighting is not finite")
    groups = np.split(converted(rays, LIVE_RAY_ROW), np.cumsum(table["rays"], dtype=int))[:-1]
    return list(map(Instance, names, groups, table["misses"].tolist()))
