"""Active search for one object: drive, sweep, zoom in on the best votes, verify."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from salient_slam.behaviour import moves
from salient_slam.behaviour.itinerary import Itinerary
from salient_slam.behaviour.moves import GoalCancelledError, Script
from salient_slam.behaviour.senses import Command, Senses, Stop
from salient_slam.behaviour.sight_lines import (
    SightLine,
    Still,
    meeting_point,
    room_seen,
    wide_field_rad,
)
from salient_slam.behaviour.sweep import plan_sweep
from salient_slam.core.arrays import Array, Image, Pose
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.maps.places import Layout
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import Detection, Region
from salient_slam.core.schema import setting

# A vote may be off by the width of the object, which must still be in view after a step.
ZOOM_STEP = 2.5
LEAST_ZOOM_STEP = 1.3
CLOSE_UP_SHARE = 0.35
"""Of the image's height, that the object is to fill."""
RECOGNISABLE_PX = 60
SAME_SPOT_RAD = math.radians(3)


class Detector(Protocol):
    """What a search needs of `perception.objects.ObjectDetector`."""

    @property
    def names(self) -> Sequence[str]: ...

    def votes(self, image: Image, name: str) -> list[Region]: ...

    def detect(self, image: Image) -> list[Detection]: ...


@dataclass(frozen=True)
class SearchSettings:
    """Active search for an object."""

    camera: str = setting(
        "ptz",
        "The one to search with. Launch files choose it from sensors:=.",
        choices=("ptz", "forward", "stereo", "depth"),
    )
    object_size_m: float = setting(
        0.1, "Of the smallest object; it decides the zoom.", 0.01, 2.0, live=True
    )
    view_spacing_m: float = setting(
        2.5, "A node this near a searched one of its room is skipped.", 0.0, 20.0, live=True
    )
    close_looks: int = setting(
        4, "Votes to zoom in on at each heading of the base.", 1, 50, live=True
    )
    patience_s: float = setting(
        20.0,
        "A goal on goal_pose is unreachable when the robot stands elsewhere for this long.",
        1.0,
        600.0,
        live=True,
    )


@dataclass(frozen=True, eq=False)
class Find:
    line: SightLine
    position: Array | None
    """In the map; None if nothing tells the range."""
    room: int
    verified: bool
    """By SIFT. Otherwise colour and texture agreed from two viewpoints."""


@dataclass(frozen=True)
class Progress:
    state: Literal[
        "idle", "driving", "sweeping", "zooming", "found", "not_found", "cancelled", "failed"
    ]
    searched: int = 0
    """Nodes."""
    unreachable: int = 0
    find: Find | None = None
    message: str = ""

    @property
    def is_over(self) -> bool:
        return self.state in ("found", "not_found", "cancelled", "failed")


@dataclass(frozen=True, eq=False)
class _Lead:
    """A vote that may deserve a closer look."""

    score: float
    aim: Aim
    """Centres it, at the zoom for a close-up."""


class ObjectSearch:
    """One search. Call `step` a few times a second and carry out its commands, until it is over."""

    def __init__(
        self,
        settings: SearchSettings,
        limits: PtzSettings,
        detector: Detector,
        layout: Layout,
        name: str,
        room: str | None = None,
    ) -> None:
        """Raises InputError for an unknown object or room. `limits` may be `FIXED_CAMERA`."""
        if name not in detector.names:
            known = ", ".join(f"'{one}'" for one in detector.names) or "none"
            raise InputError(f"'{name}' has not been taught. Teach it first; known are: {known}")
        self.progress = Progress("driving")
        self._settings, self._limits, self._detector = settings, limits, detector
        self._layout, self._name = layout, name
        self._itinerary = Itinerary(layout, room)
        self._unverified: list[SightLine] = []
        self._pose: Pose | None = None
        self._has_goal = False
        self._script = self._search()
        next(self._script)

    def step(self, senses: Senses) -> list[Command]:
        if self.progress.is_over:
            return []
        if senses.map_from_base is not None:
            self._pose = senses.map_from_base
        try:
            command = self._script.send(senses)
        except StopIteration as end:
            return self._end(state="found" if end.value else "not_found", find=end.value)
        except GoalCancelledError as error:
            return self._end(state="cancelled", message=str(error))
        except InputError as error:
            return self._end(state="failed", message=str(error))
        return [] if command is None else [command]

    def cancel(self) -> list[Command]:
        return [] if self.progress.is_over else self._end(state="cancelled")

    def _search(self) -> Script[Find | None]:
        yield None
        # A camera that does not work is found out before the robot moves.
        first = yield from moves.look(Aim())
        camera, pose = first.frame.camera, first.map_from_base
        headings, aims = plan_sweep(wide_field_rad(camera, first.aim.zoom), self._limits)
        longest_focal_px = camera.matrix[0, 0] * self._limits.max_zoom
        sight_m = longest_focal_px * self._settings.object_size_m / RECOGNISABLE_PX
        spacing_m = min(self._settings.view_spacing_m, sight_m)

        failure = None
        while stop := self._itinerary.next_node(pose[:2], spacing_m):
            node, way_m = stop
            goal = _arriving(pose, self._layout.nodes[node])
            for _ in range(headings):
                if failure := (yield from self._drive(goal, way_m)):
                    self._itinerary.note_unreachable(node)
                    self._report(unreachable=self.progress.unreachable + 1)
                    break
                if find := (yield from self._sweep(aims, node)):
                    return find
                goal, way_m = se2.compose(goal, np.array([0, 0, math.tau / headings])), 0.0
                aims.reverse()  # The camera starts where it is.
            else:
                self._itinerary.note_searched(node, spacing_m)
                self._report(searched=self.progress.searched + 1)
            pose = moves.pose_of((yield None))
        if not self.progress.searched:
            raise InputError(f"the robot reached none of its goals. At the last, {failure}")
        return None

    def _drive(self, goal: Pose, way_m: float) -> Script[str | None]:
        self._report(state="driving")
        self._has_goal = True
        failure = yield from moves.drive(goal, way_m, self._settings.patience_s)
        self._has_goal = failure is not None
        return failure

    def _sweep(self, aims: list[Aim], node: int) -> Script[Find | None]:
        self._report(state="sweeping")
        leads = []
        for aim in aims:
            still = yield from moves.look(aim)
            if self._limits.max_zoom >= LEAST_ZOOM_STEP:
                leads += self._leads(still)
            elif find := self._verify(still, node):
                return find
        for lead in _best(leads, self._settings.close_looks):
            self._report(state="zooming")
            if find := (yield from self._zoom_in(lead, node)):
                return find
        return None

    def _zoom_in(self, lead: _Lead, node: int) -> Script[Find | None]:
        """Each step is aimed at the best vote of the one before."""
        zoom = 1.0
        while True:
            zoom = min(ZOOM_STEP * zoom, lead.aim.zoom)
            still = yield from moves.look(lead.aim._replace(zoom=zoom))
            if find := self._verify(still, node):
                return find
            if lead.aim.zoom < LEAST_ZOOM_STEP * zoom or not (leads := self._leads(still)):
                return None
            lead = leads[0]

    def _leads(self, still: Still) -> list[_Lead]:
        camera, leads = still.frame.camera, []
        for vote in self._detector.votes(still.frame.image.pixels, self._name):
            if range_m := still.line_through(vote.centre).range_m:
                size_px = camera.matrix[1, 1] * self._settings.object_size_m / range_m
            else:
                size_px = vote.box[3] - vote.box[1]
            zoom = still.aim.zoom * CLOSE_UP_SHARE * camera.height / size_px
            aim = self._limits.clip(still.aim_at(vote.centre)._replace(zoom=zoom))
            leads.append(_Lead(vote.score, aim))
        return leads

    def _verify(self, still: Still, node: int) -> Find | None:
        for detection in self._detector.detect(still.frame.image.pixels):
            if detection.name != self._name:
                continue
            line = still.line_to(detection, self._settings.object_size_m)
            points = (meeting_point(line, earlier) for earlier in self._unverified)
            position = (
                line.end if detection.verified else next((p for p in points if p is not None), None)
            )
            if detection.verified or position is not None:
                room = int(self._layout.node_rooms[node])
                if position is not None:
                    room = room_seen(self._layout, room, line.origin, position)
                return Find(line, position, room, detection.verified)
            self._unverified.append(line)
        return None

    def _report(self, **changes: Any) -> None:
        self.progress = replace(self.progress, **changes)

    def _end(self, **outcome: Any) -> list[Command]:
        """Stop the robot. The camera stays on what it has found."""
        self._report(**outcome)
        commands: list[Command] = [] if self.progress.find else [Aim()]
        if self._has_goal and self._pose is not None:
            commands.append(Stop(self._pose))
        return commands


def _arriving(start: Pose, point: Array) -> Pose:
    """A pose at the point that takes little turning to reach."""
    x, y = point - start[:2]
    return np.append(point, math.atan2(y, x) if math.hypot(x, y) > moves.ARRIVED_M else start[2])


def _best(leads: list[_Lead], count: int) -> list[_Lead]:
    """The best leads, without the duplicates that overlapping views give."""
    best: list[_Lead] = []
    for lead in sorted(leads, key=lambda one: -one.score):
        if all(math.dist(lead.aim[:2], other.aim[:2]) > SAME_SPOT_RAD for other in best):
            best.append(lead)
    return best[:count]
