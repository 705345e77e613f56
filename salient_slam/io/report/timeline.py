"""The report's time line: the pose's uncertainty, closures, and which sensors were trusted."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.timeline import PERIOD_S, Moment
from salient_slam.core.result import Result
from salient_slam.io.report.closures import COLOURS
from salient_slam.io.report.markup import Html, tag

WIDTH, LEFT, RIGHT, TOP = 1000, 76, 990, 10
PLOT_HEIGHT, LANE_HEIGHT = 130, 20
SIGMAS_M = (0.001, 0.01, 0.1, 1, 10)
"""The marks of the logarithmic axis."""
MAX_COLUMNS = 450
TRUSTED, OVERRULED = "#0b5cc4", "#d9822b"
_CAPTION = (
    "Seconds from the first pose. The line is the sigma of the position as it was known at the "
    "time, and breaks where the robot was lost. A sensor's bar is blue where it was trusted, "
    "orange where it was mostly overruled, and empty where it had nothing to say. Point at a "
    "closure for its outcome."
)

Across = Callable[[Array | float], Array]
"""From stamps to the SVG's x."""


def timeline_figure(result: Result) -> Html | None:
    if len(moments := result.timeline) < 2:
        return None
    start, span_s = moments[0].stamp, moments[-1].stamp - moments[0].stamp

    def across(stamps: Array | float) -> Array:
        return np.round(LEFT + (RIGHT - LEFT) * np.clip((stamps - start) / span_s, 0, 1), 1)

    lanes = {"closures": list(_closures(result, across))} if result.closures else {}
    for sensor in sorted({sensor for moment in moments for sensor, _ in moment.votes}):
        lanes[sensor] = list(_trust(sensor, moments, across))
    bottom = TOP + PLOT_HEIGHT + LANE_HEIGHT * len(lanes) + 8
    shapes = [*_axes(start, span_s, across, bottom), *_uncertainty(moments, across)]
    for index, (name, marks) in enumerate(lanes.items()):
        y = TOP + PLOT_HEIGHT + LANE_HEIGHT * (index + 1)
        label = tag("text", name, x=LEFT - 8, y=4, class_="label")
        shapes.append(tag("g", label, *marks, transform=f"translate(0 {y})", data_lane=name))
    svg = tag(
        "svg", *shapes, viewBox=f"0 0 {WIDTH} {bottom + 20}", role="img", aria_label="Time line"
    )
    return tag("figure", svg, tag("figcaption", _CAPTION), class_="timeline")


def _height(sigma_m: Array | float) -> Array:
    low, high = SIGMAS_M[0], SIGMAS_M[-1]
    share = np.log(np.clip(np.nan_to_num(sigma_m), low, high) / low) / math.log(high / low)
    return np.round(TOP + PLOT_HEIGHT * (1 - share), 1)


def _axes(start: float, span_s: float, across: Across, bottom: int) -> Iterator[Html]:
    for sigma_m in SIGMAS_M:
        yield tag("path", d=f"M{LEFT} {_height(sigma_m)}H{RIGHT}", class_="ruler")
        yield tag("text", f"{sigma_m:g} m", x=LEFT - 8, y=_height(sigma_m) + 4, class_="label")
    decade = 10.0 ** math.floor(math.log10(span_s / 10))
    step_s = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= span_s / 10)
    for seconds in np.arange(0, span_s, step_s):
        yield tag("path", d=f"M{across(start + seconds)} {TOP}V{bottom}", class_="ruler")
        yield tag("text", f"{seconds:g}", x=across(start + seconds), y=bottom + 14, class_="tick")


def _uncertainty(moments: Sequence[Moment], across: Across) -> Iterator[Html]:
    stamps, sigmas_m = np.array([(one.stamp, one.sigma_m) for one in moments]).T
    pauses_s = np.diff(stamps)
    gaps = np.flatnonzero(pauses_s > 2.5 * np.quantile(pauses_s, 0.9)) + 1
    for piece in np.split(np.column_stack([across(stamps), _height(sigmas_m)]), gaps):
        yield tag("polyline", points=" ".join(f"{x},{y}" for x, y in piece.tolist()))


def _closures(result: Result, across: Across) -> Iterator[Html]:
    for one in result.closures:
        about = tag("title", f"{one.sensor}, {one.shift_m:.2f} m. {one.outcome}")
        yield tag("circle", about, cx=across(one.stamp), r=4.5, fill=COLOURS[one.status])


def _trust(sensor: str, moments: Sequence[Moment], across: Across) -> Iterator[Html]:
    """A bar for each run of columns with one verdict."""
    stamps = np.array([moment.stamp for moment in moments])
    count = max(
        min(int((stamps[-1] - stamps[0]) / (1.5 * PERIOD_S)), len(moments) // 2, MAX_COLUMNS), 1
    )
    edges = np.linspace(stamps[0], stamps[-1], count + 1)
    used, refused = (
        np.histogram(stamps, edges, weights=[m.votes.get((sensor, was), 0) for m in moments])[0]
        for was in (True, False)
    )
    colours = np.select([refused >= np.maximum(used, 1), used > 0], [OVERRULED, TRUSTED], "")
    for colour, run in groupby(range(count), key=colours.__getitem__):
        columns = list(run)
        left, right = across(edges[[columns[0], columns[-1] + 1]])
        if colour:
            yield tag("rect", x=left, y=-6, width=round(right - left, 1), height=12, fill=colour)
