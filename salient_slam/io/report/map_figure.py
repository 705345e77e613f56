"""The report's map, as SVG: sharp at any zoom, and cheaper than loading a plotting library."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.records import LANDMARK_KINDS, Grid
from salient_slam.core.result import Result
from salient_slam.io.report.closures import closure_layers
from salient_slam.io.report.markup import Html, data_url, marker, steering, tag
from salient_slam.io.report.objects import object_layer
from salient_slam.io.report.places import place_layers

WIDTH, HEIGHT_RANGE, MARGIN = 1000, (380, 720), 44
"""In the SVG's own units, which are about a screen pixel."""
MIN_EXTENT_M = 2.0
"""A robot that stood still gets a map of this size, not an endless zoom."""
SIGMAS_95 = math.sqrt(-2 * math.log(0.05))
"""The radius that holds 95 % of a two-dimensional Gaussian."""
PATH_STEP_M = 0.05
USUAL_PAUSES = 20
"""A pause between poses of this many times the median is a gap, not a slow or uneven sensor."""
LANDMARK_COLOURS = ("#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#7b52ab")
_FREE_BGRA, _OCCUPIED_BGRA = (255, 255, 255, 255), (56, 41, 31, 255)
_CAPTION = (
    "Drag to pan; click, then scroll to zoom. The legend switches layers. The ring is the start "
    "and the arrow the end. Ellipses hold a landmark with 95 % probability."
)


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
        return np.asarray(np.round(offsets + np.array([WIDTH, self.height]) / 2, 2))


def map_figure(result: Result) -> Html:
    """A floor plan, under a legend whose entries switch its layers. The details start hidden."""
    canvas = _Canvas.around(_points_to_show(result))
    doors, names, graph = place_layers(result.places, canvas.place)
    landmarks = list(_landmark_layers(canvas, result.landmarks))
    plan = [
        ("Earlier path", "#a98fd6", _lines(canvas, result.earlier, "thin")),
        ("Final path", "#0b5cc4", _final_path(canvas, result.trajectory)),
        doors,
        names,
        object_layer(result, canvas.place),
    ]
    details = [
        ("Odometry alone", "#8b95a3", _lines(canvas, result.odometry, "dashed")),
        ("As known live", "#7cc0ee", _lines(canvas, result.online, "thin")),
        *closure_layers(result, canvas.place),
        graph,
        ("Landmark uncertainty", "#5b6677", [_ellipse(canvas, row) for row in result.landmarks]),
    ]
    # Without a grid, the landmarks are all that there is of a plan.
    (plan if result.grid is None else details).extend(landmarks)
    switches, drawings = [], []
    for index, (label, colour, shapes) in enumerate([*plan, *details]):
        if shapes:
            name, style = f"layer{index}", f"color:{colour}"
            state = {"checked": ""} if index < len(plan) else {}
            switches += [
                tag("style", Html(f"#{name}:not(:checked)~.view .{name}{{display:none}}")),
                tag("input", type="checkbox", id=name, **state),
                tag("label", tag("i", style=style), label, for_=name),
            ]
            drawings.append(tag("g", *shapes, class_=name, style=style))
    x, y = canvas.place(np.zeros(2))
    svg = tag(
        "svg",
        *([] if result.grid is None else _floor(canvas, result.grid)),
        *drawings,
        viewBox=f"0 0 {WIDTH} {canvas.height}",
        role="img",
        aria_label="The map, seen from above",
        data_placement=f"{canvas.scale} {x} {y}",
    )
    view = steering(svg, tag("div", class_="scale"), tag("output"))
    return tag("figure", *switches, view, tag("figcaption", _CAPTION), class_="map")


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


def _floor(canvas: _Canvas, grid: Grid) -> list[Html]:
    """Walls thinner than a pixel would fade, so until it is zoomed a large map has bolder ones."""
    images = [_grid_image(canvas, grid, "grid")]
    if (factor := int(1 / (grid.resolution_m * canvas.scale))) > 1:
        rows, columns = np.nonzero(grid.cells == 100)
        cells = np.full(np.array(grid.cells.shape) // factor + 1, -1, np.int8)
        cells[rows // factor, columns // factor] = 100
        coarse = Grid(cells, grid.origin, factor * grid.resolution_m)
        images.append(_grid_image(canvas, coarse, "overview"))
    return images


def _grid_image(canvas: _Canvas, grid: Grid, style: str) -> Html:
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
        width=round(width_m * canvas.scale, 2),
        height=round(height_m * canvas.scale, 2),
        preserveAspectRatio="none",
        class_=style,
    )


def _lines(canvas: _Canvas, track: Track, style: str) -> list[Html]:
    """Broken where the robot was lost, and between one session and the next."""
    if not len(track):
        return []
    pauses_s = np.diff(track.stamps)
    longest_s = max(2 * MAX_GAP_S, USUAL_PAUSES * np.median(pauses_s)) if len(pauses_s) else 0
    pieces = np.split(canvas.place(track.poses[:, :2]), np.flatnonzero(pauses_s > longest_s) + 1)
    return [_line(points, style, min(PATH_STEP_M * canvas.scale, 1)) for points in pieces]


def _line(points: Array, style: str, step: float) -> Html:
    # One point for each step travelled keeps the page small however long the robot stood.
    cells = np.floor(points / step)
    keep = np.ones(len(points), bool)
    keep[1:-1] = (cells[1:-1] != cells[:-2]).any(axis=1)
    text = " ".join(f"{x},{y}" for x, y in points[keep].tolist())
    return tag("polyline", points=text, class_=style)


def _final_path(canvas: _Canvas, track: Track) -> list[Html]:
    if not len(track):
        return []
    first, last = canvas.place(track.poses[[0, -1], :2])
    arrow = tag("path", d="M11 0L-7 7L-3 0L-7-7Z", class_="end")
    return [
        *_lines(canvas, track, "bold"),
        marker(*first, tag("circle", r=6, class_="start")),
        marker(*last, arrow, degrees=-math.degrees(track.poses[-1, 2])),
    ]


def _landmark_layers(canvas: _Canvas, landmarks: Rows) -> Iterator[tuple[str, str, list[Html]]]:
    for index, kind in enumerate(LANDMARK_KINDS):
        if len(rows := landmarks[landmarks["kind"] == index]):
            colour = LANDMARK_COLOURS[index % len(LANDMARK_COLOURS)]
            shapes = [_extent(canvas, row) for row in rows if row["extent_x"] or row["extent_y"]]
            shapes += [_landmark(canvas, kind, row) for row in rows]
            yield f"{kind.replace('_', ' ').capitalize()} landmarks ({len(rows)})", colour, shapes


def _extent(canvas: _Canvas, row: Rows) -> Html:
    middle, half = np.array([(row["x"], row["y"]), (row["extent_x"], row["extent_y"])], float)
    ends = canvas.place(np.array([middle - half, middle + half])).tolist()
    return tag("polyline", points=" ".join(f"{x},{y}" for x, y in ends), class_="thin")


def _landmark(canvas: _Canvas, kind: str, row: Rows) -> Html:
    about = (
        f"{kind} {row['id']} at ({row['x']:.2f}, {row['y']:.2f}, {row['z']:.2f}) m, "
        f"within {_radii_m(row)[1]:.2f} m, seen {row['sightings']} times"
    )
    dot = tag("circle", tag("title", about), r=3, class_="landmark")
    return marker(*canvas.place(np.array([row["x"], row["y"]])), dot)


def _ellipse(canvas: _Canvas, row: Rows) -> Html:
    minor, major = np.round(_radii_m(row) * canvas.scale, 2)
    x, y = canvas.place(np.array([row["x"], row["y"]]))
    degrees = -math.degrees(math.atan2(2 * row["cov_xy"], row["var_x"] - row["var_y"])) / 2
    return tag("ellipse", rx=major, ry=minor, transform=f"translate({x} {y}) rotate({degrees:.1f})")


def _radii_m(row: Rows) -> Array:
    """Of a landmark's 95 % ellipse, the smaller first."""
    covariance = np.array([[row["var_x"], row["cov_xy"]], [row["cov_xy"], row["var_y"]]], float)
    return np.asarray(SIGMAS_95 * np.sqrt(np.linalg.eigvalsh(np.nan_to_num(covariance)).clip(0)))
