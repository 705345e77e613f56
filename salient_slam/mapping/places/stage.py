"""The places stage: scans and the trajectory in; topological map, rooms and labels out."""

import bisect
import math
from collections import deque
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from salient_slam.core.arrays import Part, Pose
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.places import Door, Label
from salient_slam.core.records import Scan
from salient_slam.core.schema import setting
from salient_slam.mapping.grid import beams as grid_beams
from salient_slam.mapping.places import anchors, geometry, rooms
from salient_slam.mapping.places.labels import Labels, free_text, quoted
from salient_slam.mapping.places.openings import OPENING_ROW, Openings, jambs_in_map
from salient_slam.mapping.places.place_map import PlaceMap
from salient_slam.mapping.places.surroundings import Surroundings
from salient_slam.mapping.places.topological_map import TopologicalMap
from salient_slam.mapping.places.walls import OUTLINE_ROW, Walls

# The end of the track is kept for late scans, and to tell a gap from the usual pause.
POSES_KEPT = 500
# Bounds memory if poses never come: ten minutes of a 10 Hz laser.
MAX_WAITING_SCANS = 6000
SAME_SPOT_M = 1.0


@dataclass(frozen=True)
class PlacesSettings:
    """The topological map, doors and rooms."""

    node_spacing_m: float = setting(
        1.0, "A node is laid when none in plain view is this near.", 0.5, 3.0
    )
    max_door_width_m: float = setting(1.2, "A wider opening in a wall is no door.", 0.6, 3.0)


class Places:
    """Keeps walls, openings and nodes anchored to the trajectory, but no old scans or poses."""

    def __init__(self, settings: PlacesSettings, saved: Part | None = None) -> None:
        part = saved or {
            "outlines": np.empty(0, OUTLINE_ROW),
            "openings": np.empty(0, OPENING_ROW),
            "room_seeds": np.empty(0, anchors.ANCHOR),
        }
        self._walls = Walls(part["outlines"].copy())
        self._openings = Openings(settings.max_door_width_m, part["openings"].copy())
        self._seeds = part["room_seeds"].copy()
        self._topology = TopologicalMap(settings.node_spacing_m, self._walls, saved)
        self._labels = Labels(saved)
        self._surroundings = Surroundings()
        self._track = Track()
        self._waiting: deque[Scan] = deque()
        if saved is not None:
            _check(saved)

    def add_scan(self, scan: Scan) -> None:
        """Take a scan. It waits for an update that covers its sweep."""
        if np.isfinite([scan.stamp, scan.angle_min, scan.angle_increment]).all():
            scan = grid_beams.compact(scan)
            if not np.isnan(scan.ranges).all():
                bisect.insort(self._waiting, scan, key=attrgetter("stamp"))
        if len(self._waiting) > MAX_WAITING_SCANS:
            self._waiting.popleft()

    def follow(self, update: Track) -> None:
        """Replace the trajectory from the first stamp of `update` on."""
        if not len(update):
            return
        earlier = self._track.to_rows()[self._track.stamps < update.stamps[0]][-POSES_KEPT:]
        self._track = Track.from_rows(np.append(earlier, update.to_rows()))
        stretches = anchors.pieces(self._track)
        self._reanchor(_since(stretches, update.stamps[0]))
        for piece in stretches:
            self._look_around(piece)
        self._topology.extend(stretches)

    def label_room(self, text: str, stamp: float, map_from_base: Pose) -> None:
        """Name the room that the robot is in. A text that is in use moves here."""
        self._labels.add(text, True, stamp, map_from_base)

    def label_spot(self, text: str, stamp: float, map_from_base: Pose) -> None:
        """Name the robot's pose. A text that is in use moves here."""
        self._labels.add(text, False, stamp, map_from_base)

    def remove_label(self, text: str) -> None:
        self._labels.remove(text)

    def settle_labels(self) -> list[str]:
        """Merged maps may share a text. Of one place it stays once; of another it gets a number."""
        notes, kept = [], list[Label]()
        for label, row in zip(self.view().labels, self._labels.clear(), strict=True):
            if any(_is_same(label, other) for other in kept):
                continue
            text = free_text(label.text, self._labels.texts)
            if text != label.text:
                notes.append(
                    f"{quoted(label.text)} names two places, so one is now {quoted(text)}."
                )
            self._labels.add(text, label.of_room, row["stamp"], row["pose"])
            kept.append(label)
        return notes

    def view(self) -> PlaceMap:
        """The places now. Later changes to the stage do not reach it."""
        nodes, edges = self._topology.nodes.copy(), self._topology.edges["nodes"].astype(int)
        points, walls = anchors.positions(nodes), Walls(self._walls.outlines.copy())
        node_rooms, doors = np.empty(0, int), []
        if len(nodes):
            jambs = jambs_in_map(self._openings.rows)
            parts, through = rooms.partition(points, edges, jambs, walls)
            is_door = through.any(axis=0)
            jambs, through = jambs[is_door], through[:, is_door]
            node_rooms, self._seeds = rooms.identify(parts, nodes, jambs, walls, self._seeds)
            for ends, crossing in zip(geometry.as_points(jambs), through.T, strict=True):
                low, high = sorted(node_rooms[edges[crossing][0]].tolist())
                doors.append(Door(ends, (low, high)))
        unlabelled = PlaceMap(points, node_rooms, edges, tuple(doors), (), walls)
        labels = [
            Label(text, bool(row["of_room"]), row["pose"], unlabelled.room_at(row["pose"]))
            for text, row in zip(self._labels.texts, self._labels.rows.copy(), strict=True)
        ]
        return replace(unlabelled, labels=tuple(labels))

    def save(self) -> Part:
        self.view()  # Gives new rooms their ids.
        return {
            "outlines": self._walls.outlines.copy(),
            "openings": self._openings.rows.copy(),
            "room_seeds": self._seeds.copy(),
            **self._topology.save(),
            **self._labels.save(),
        }

    def _reanchor(self, revised: list[Track]) -> None:
        """Move with the track. Drop what was seen while lost, except labels and room ids."""
        walls, surroundings = self._walls, self._surroundings
        walls.outlines = walls.outlines[~anchors.reanchor(walls.outlines, revised)]
        surroundings.scans = surroundings.scans[~anchors.reanchor(surroundings.scans, revised)]
        self._openings.follow(revised)
        self._topology.follow(revised)
        anchors.reanchor(self._labels.rows, revised)
        anchors.reanchor(self._seeds, revised)

    def _look_around(self, piece: Track) -> None:
        """Use the scans that this piece of the track covers, and drop those before it."""
        if piece.stamps[0] > self._track.stamps[0]:
            self._surroundings.forget_before(piece.stamps[0])
        while self._waiting and grid_beams.sweep_end(self._waiting[0]) <= piece.stamps[-1]:
            scan = self._waiting.popleft()
            if scan.stamp >= piece.stamps[0] and self._surroundings.add(scan, piece):
                self._walls.note(self._surroundings)
                self._openings.note(self._surroundings)


def _is_same(first: Label, second: Label) -> bool:
    if (first.text, first.of_room, first.room) != (second.text, second.of_room, second.room):
        return False
    return first.of_room or math.dist(first.pose[:2], second.pose[:2]) < SAME_SPOT_M


def _since(stretches: list[Track], stamp: float) -> list[Track]:
    rows = (piece.to_rows()[piece.stamps >= stamp] for piece in stretches)
    return [Track.from_rows(piece) for piece in rows if len(piece)]


def _check(saved: Part) -> None:
    for name in ("nodes", "edges", "outlines", "openings", "room_seeds", "labels"):
        if not np.isfinite(saved[name]["pose"]).all():
            raise ValueError(f"a pose of its {name} is not finite")
    ends = saved["edges"]["nodes"]
    if ((ends < 0) | (ends >= len(saved["nodes"]))).any():
        raise ValueError("an edge ends at no node")
    if not (abs(np.diff(jambs_in_map(saved["openings"]))) > 0).all():
        raise ValueError("an opening has no width")
