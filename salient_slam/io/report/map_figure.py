"""The report's map, as SVG: sharp at any zoom, and cheaper than loading a plotting library."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.records import LANDMARK_KINDS, Grid
from salient_slam.core.result import Result
from salient_slam.io.report.closures import closure_layers
from salient_slam.io.report.markup import Html, data_url, tag
from salient_slam.io.report.objects import object_layer
from salient_slam.io.report.places import place_layers

WIDTH, HEIGHT_RANGE, MARGIN = 1000, (380, 720), 44
"""In the SVG's own units, which are about a screen pixel."""
MIN_EXTENT_M = 2.0
"""A robot that stood still gets a map of this size, not an endless zoom."""
SIGMAS_95 = math.sqrt(-2 * math.log(0.05))
"""The radius that holds 95 % of a two-dimensional Gaussian."""
ELLIPSE_RADIUS = 16
"""An ellipse of centimetres hides under its dot, so the typical one is magnified up to this."""
USUAL_PAUSES = 20
"""A pause between poses of this many times the median is a gap, not a slow or uneven sensor."""
LANDMARK_COLOURS = ("#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#7b52ab")
_FREE_BGRA, _OCCUPIED_BGRA = (255, 255, 255, 255), (56, 41, 31, 255)


@dataclass(frozen=True)
class _Canvas:
    """Takes metres in the map frame to SVG units, whose y runs down."""

    centre_m: Array
    scale: float
    height: int

    @classmethod
    def around(cls, points_m: Array) -> "_Canvas":
        low, high = points_m.min(axis=0), points_m.max(axis=0)
        extent = np.maximum(high - low, MIN_EXTENT_M)
        scale = float(min((np.array([WIDTH, HEIGHT_RANGE[1]]) - 2 * MARGIN) / extent))
        height = max(HEIGHT_RANGE[0], round(extent[1] * scale + 2 * MARGIN))
        return cls((low + high) / 2, scale, height)

    def place(self, points_m: Array) -> Array:
        offsets = (points_m - self.centre_m) * (self.scale, -self.scale)
        return np.asarray(np.round(offsets + np.array([WIDTH, self.height]) / 2, 1))


def map_figure(result: Result) -> Html:
    """The map, under a legend whose entries switch its layers on and off."""
    canvas = _Canvas.around(_points_to_show(result))
    zoom = _ellipse_zoom(canvas, result.landmarks)
    layers = [
        ("Earlier path", "#a98fd6", _lines(canvas, result.earlier, "thin")),
        ("Odometry alone", "#8b95a3", _lines(canvas, result.odometry, "dashed")),
        ("As known live", "#7cc0ee", _lines(canvas, result.online, "thin")),
        *_landmark_layers(canvas, result.landmarks, zoom),
        ("Final path", "#0b5cc4", _final_path(canvas, result.trajectory)),
        *closure_layers(result, canvas.place),
        *place_layers(result.places, canvas.place),
        object_layer(result, canvas.place),
    ]
    switches, drawings = [], []
    for index, (label, colour, shapes) in enumerate(layer for layer in layers if layer[2]):
        name, style = f"layer{index}", f"color:{colour}"
        switches += [
            tag("style", Html(f"#{name}:not(:checked)~svg .{name}{{display:none}}")),
            tag("input", type="checkbox", id=name, checked=""),
            tag("label", tag("i", style=style), label, for_=name),
        ]
        drawings.append(tag("g", *shapes, class_=name, style=style))
    floor = [] if result.grid is None else [_grid_image(canvas, result.grid)]
    svg = tag(
        "svg",
        *floor,
        *_rulers(canvas),
        *drawings,
        viewBox=f"0 0 {WIDTH} {canvas.height}",
        role="img",
        aria_label="The map, seen from above",
    )
    caption = "Metres in the map frame."
    if len(result.trajectory):
        caption += " The ring is the start and the arrow the end."
    if len(result.landmarks):
        magnified = f", drawn {zoom} times their size" if zoom > 1 else ""
        caption += f" Ellipses are the landmarks' 95 % uncertainty{magnified}."
    return tag("figure", *switches, svg, tag("figcaption", caption), class_="map")


def _points_to_show(result: Result) -> Array:
    """Odometry is left out: it can drift so far that the map would shrink to a dot."""
    landmarks = np.column_stack([result.landmarks["x"], result.landmarks["y"]])
    points = [result.trajectory.poses[:, :2], result.earlier.poses[:, :2], landmarks]
    points += [one.position[None, :2] for one in result.objects]
    if (grid := result.grid) is not None:
        # Free cells fan far out through doors and windows; walls are what the eye wants.
        rows, columns = np.nonzero(grid.cells == 100)
        points.append(np.column_stack([columns, rows]) * grid.resolution_m + grid.origin)
    stacked = np.concatenate(points)
    finite = stacked[np.isfinite(stacked).all(axis=1)]
    return np.asarray(finite) if len(finite) else np.zeros((1, 2))


def _grid_image(canvas: _Canvas, grid: Grid) -> Html:
    colours = np.zeros((256, 4), np.uint8)
    colours[0], colours[100] = _FREE_BGRA, _OCCUPIED_BGRA
    pixels = colours[grid.cells.view(np.uint8)[::-1]]
    height_m, width_m = np.multiply(grid.cells.shape, grid.resolution_m)
    x, y = canvas.place(np.add(grid.origin, (0, height_m)))
    return tag(
        "image",
        href=data_url(pixels, "png"),
        x=x,
        y=y,
        width=round(width_m * canvas.scale, 1),
        height=round(height_m * canvas.scale, 1),
        # Shrunk without smoothing, walls one cell thick would drop out.
        class_="cells" if grid.resolution_m * canvas.scale > 2 else "",
    )


def _rulers(canvas: _Canvas) -> Iterator[Html]:
    half_m = np.array([WIDTH, canvas.height]) / 2 / canvas.scale
    rough_m = half_m[0] / 6
    decade = 10.0 ** math.floor(math.log10(rough_m))
    step_m = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough_m)
    inner_m = half_m - MARGIN / 2 / canvas.scale
    for axis in (0, 1):
        first = math.ceil((canvas.centre_m[axis] - inner_m[axis]) / step_m)
        last = math.floor((canvas.centre_m[axis] + inner_m[axis]) / step_m)
        for metres in np.arange(first, last + 1) * step_m:
            at = canvas.place(np.full(2, metres))[axis]
            line = f"M{at} 0V{canvas.height}" if axis == 0 else f"M0 {at}H{WIDTH}"
            x, y = (at + 4, canvas.height - 6) if axis == 0 else (6, at - 4)
            yield tag("path", d=line, class_="ruler")
            yield tag("text", f"{metres:g}", x=round(x, 1), y=round(y, 1))


def _lines(canvas: _Canvas, track: Track, style: str) -> list[Html]:
    """Broken where the robot was lost, and between one session and the next."""
    if not len(track):
        return []
    pauses_s = np.diff(track.stamps)
    longest_s = max(2 * MAX_GAP_S, USUAL_PAUSES * np.median(pauses_s)) if len(pauses_s) else 0
    pieces = np.split(canvas.place(track.poses[:, :2]), np.flatnonzero(pauses_s > longest_s) + 1)
    return [_line(points, style) for points in pieces]


def _line(points: Array, style: str) -> Html:
    # One point for each SVG unit travelled keeps the page small however long the drive.
    cells = np.floor(points)
    keep = np.ones(len(points), bool)
    keep[1:-1] = (cells[1:-1] != cells[:-2]).any(axis=1)
    text = " ".join(f"{x},{y}" for x, y in points[keep].tolist())
    return tag("polyline", points=text, class_=style)


def _final_path(canvas: _Canvas, track: Track) -> list[Html]:
    if not len(track):
        return []
    return [
        *_lines(canvas, track, "bold"),
        tag("circle", r=6, class_="start", transform=_placement(canvas, track.poses[0])),
        tag(
            "path",
            d="M11 0L-7 7L-3 0L-7-7Z",
            class_="end",
            transform=_placement(canvas, track.poses[-1]),
        ),
    ]


def _ellipse_zoom(canvas: _Canvas, landmarks: Rows) -> int:
    if not len(landmarks):
        return 1
    typical_m = SIGMAS_95 * np.sqrt(np.median(np.maximum(landmarks["var_x"], landmarks["var_y"])))
    fitting = [z for z in (2, 5, 10, 20) if z * typical_m * canvas.scale <= ELLIPSE_RADIUS]
    return max(fitting, default=1)


def _landmark_layers(
    canvas: _Canvas, landmarks: Rows, zoom: int
) -> Iterator[tuple[str, str, list[Html]]]:
    for index, kind in enumerate(LANDMARK_KINDS):
        if len(rows := landmarks[landmarks["kind"] == index]):
            colour = LANDMARK_COLOURS[index % len(LANDMARK_COLOURS)]
            shapes = [_extent(canvas, row) for row in rows if row["extent_x"] or row["extent_y"]]
            shapes += [_landmark(canvas, kind, row, zoom) for row in rows]
            yield f"{kind.replace('_', ' ').capitalize()} landmarks ({len(rows)})", colour, shapes


def _extent(canvas: _Canvas, row: Rows) -> Html:
    middle, half = np.array([(row["x"], row["y"]), (row["extent_x"], row["extent_y"])], float)
    ends = canvas.place(np.array([middle - half, middle + half])).tolist()
    return tag("polyline", points=" ".join(f"{x},{y}" for x, y in ends), class_="thin")


def _landmark(canvas: _Canvas, kind: str, row: Rows, zoom: int) -> Html:
    covariance = np.array([[row["var_x"], row["cov_xy"]], [row["cov_xy"], row["var_y"]]], float)
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    minor_m, major_m = SIGMAS_95 * np.sqrt(np.maximum(variances, 0))
    pose = np.array([row["x"], row["y"], math.atan2(axes[1, 1], axes[0, 1])])
    scale = canvas.scale * zoom
    about = (
        f"{kind} {row['id']} at ({row['x']:.2f}, {row['y']:.2f}, {row['z']:.2f}) m, "
        f"within {major_m:.2f} m, seen {row['sightings']} times"
    )
    return tag(
        "g",
        tag("title", about),
        tag("ellipse", rx=round(major_m * scale, 1), ry=round(minor_m * scale, 1)),
        tag("circle", r=2.5),
        class_="landmark",
        transform=_placement(canvas, pose),
    )


def _placement(canvas: _Canvas, pose: Pose) -> str:
    x, y = canvas.place(pose[:2])
    return f"translate({x} {y}) rotate({-math.degrees(pose[2]):.1f})"
