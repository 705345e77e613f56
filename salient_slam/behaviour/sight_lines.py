"""From a pixel to a line of sight, and from such lines to a place."""

from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.maps.places import Layout
from salient_slam.core.pan_tilt import Aim
from salient_slam.core.records import Detection, ForwardFrame

# One echo tells the length of a line of sight. Its neighbours may be on a jamb beside it.
MAX_OFF_LINE_RAD = 0.03
# An echo at less than this share of the range that the size implies is from something in front.
IN_FRONT_SHARE = 0.9
# Two lines show the same thing if they pass this close, and fix it if they differ by this angle.
MEETING_M = 0.15
MIN_PARALLAX_RAD = 0.2


@dataclass(frozen=True, eq=False)
class SightLine:
    """In the map frame."""

    origin: Array
    direction: Array
    """Of unit length."""
    range_m: float | None
    """To what the laser sees below it, which may be the wall behind a table."""

    @property
    def end(self) -> Array | None:
        return None if self.range_m is None else self.origin + self.range_m * self.direction


@dataclass(frozen=True, eq=False)
class Still:
    """An image taken at rest, with what is needed to place its pixels in the map."""

    frame: ForwardFrame
    map_from_base: Pose
    aim: Aim
    echoes: Array | None

    def aim_at(self, pixel: tuple[float, float]) -> Aim:
        return Aim.along(self.aim.head_from_optical()[:3, :3] @ self._ray(pixel), self.aim.zoom)

    def line_through(self, pixel: tuple[float, float]) -> SightLine:
        base_from_optical = self.frame.mount.base_from_sensor
        origin, direction = base_from_optical[:3, 3], base_from_optical[:3, :3] @ self._ray(pixel)
        map_from_base = se3.from_planar(self.map_from_base)
        range_m = None if self.echoes is None else _range_m(origin, direction, self.echoes)
        return SightLine(
            se3.apply(map_from_base, origin), map_from_base[:3, :3] @ direction, range_m
        )

    def line_to(self, detection: Detection, least_size_m: float) -> SightLine:
        """The camera sees over low furniture and past jambs at which the laser stops."""
        line, (x0, y0, x1, y1) = self.line_through(detection.centre), detection.box
        by_size_m = self.frame.camera.matrix[0, 0] * least_size_m / max(x1 - x0, y1 - y0)
        if line.range_m is not None and line.range_m < IN_FRONT_SHARE * by_size_m:
            return replace(line, range_m=float(by_size_m))
        return line

    def _ray(self, pixel: tuple[float, float]) -> Array:
        (ray,) = Lens(self.frame.camera).rays(np.array([pixel]))
        return np.asarray(ray / np.linalg.norm(ray))


def wide_field_rad(camera: Camera, zoom: float) -> Array:
    """Across and down, when a camera that is at `zoom` has zoomed out."""
    half_size = np.array([camera.width, camera.height]) / 2
    return np.asarray(2 * np.arctan(zoom * half_size / camera.matrix.diagonal()[:2]))


def meeting_point(one: SightLine, other: SightLine) -> Array | None:
    """Where two lines from different viewpoints cross, if they do."""
    if np.linalg.norm(np.cross(one.direction, other.direction)) < np.sin(MIN_PARALLAX_RAD):
        return None
    directions = np.column_stack([one.direction, -other.direction])
    ranges_m = np.linalg.lstsq(directions, other.origin - one.origin, rcond=None)[0]
    ends = np.array([one.origin, other.origin]) + ranges_m[:, None] * [
        one.direction,
        other.direction,
    ]
    # Lines from one viewpoint cross at the camera.
    is_ahead = ranges_m.min() > 2 * MEETING_M
    return ends.mean(axis=0) if is_ahead and np.linalg.norm(ends[0] - ends[1]) < MEETING_M else None


def room_seen(layout: Layout, room: int, origin: Array, point: Array) -> int:
    """The room of a point that is in plain view from `room`, perhaps through doors."""
    crossed = []
    for door in layout.doors:
        sides = np.column_stack([(point - origin)[:2], door.jambs[0] - door.jambs[1]])
        shares = np.linalg.lstsq(sides, door.jambs[0] - origin[:2], rcond=None)[0]
        if ((shares > 0) & (shares < 1)).all():
            crossed.append((shares[0], door.rooms))
    for _, rooms in sorted(crossed):
        if room in rooms:
            room = sum(rooms) - room
    return room


def _range_m(origin: Array, direction: Array, echoes: Array) -> float | None:
    level = float(np.hypot(*direction[:2]))
    (x, y), offsets = direction[:2] / level, echoes - origin[:2]
    ahead_m, aside_m = offsets @ (x, y), offsets @ (-y, x)
    off_line = np.arctan2(abs(aside_m), ahead_m)
    if not len(echoes) or off_line.min() > MAX_OFF_LINE_RAD:
        return None
    to_floor_m = -origin[2] / direction[2] if direction[2] < 0 < origin[2] else np.inf
    return float(min(ahead_m[off_line.argmin()] / level, to_floor_m))
