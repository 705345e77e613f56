"""Loop closures and refusals in the report."""

import math
from collections.abc import Callable, Iterator

from salient_slam.core.arrays import Array
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.result import Result
from salient_slam.io.report.markup import Html, marker, tag

COLOURS = {Status.ACCEPTED: "#009e73", Status.REFUSED: "#d9822b", Status.SWITCHED_OFF: "#c0262d"}
_HEADS = ("Time, s", "Back to, s", "Sensor", "Correction", "Evidence", "Outcome")


def closure_layers(
    result: Result, place: Callable[[Array], Array]
) -> Iterator[tuple[str, str, list[Html]]]:
    """A ring where the robot was, and a line to the place that it was matched to."""
    for status, colour in COLOURS.items():
        shapes = [_shape(one, place(one.ends)) for one in result.closures if one.status is status]
        yield f"Closures {status.value} ({len(shapes)})", colour, shapes


def closures_table(result: Result) -> Html | None:
    if not result.closures:
        return None
    start = result.trajectory.stamps[0] if len(result.trajectory) else 0.0
    rows = [tag("tr", *(tag("th", head) for head in _HEADS))]
    for one in result.closures:
        cells = (
            f"{one.stamp - start:.1f}",
            f"{one.earlier - start:.1f}" if one.earlier >= start else "the loaded map",
            one.sensor,
            f"{one.shift_m:.2f} m, {math.degrees(one.turn_rad):.1f}\N{DEGREE SIGN}",
            f"{one.evidence:.1f}",
            one.outcome,
        )
        rows.append(tag("tr", *(tag("td", cell) for cell in cells)))
    return tag("table", *rows, class_="closures")


def _shape(closure: ClosureReport, ends: Array) -> Html:
    (x0, y0), (x, y) = ends.tolist()
    line = tag("polyline", points=f"{x0},{y0} {x},{y}", class_="thin")
    ring = marker(x, y, tag("circle", r=7, class_="closure"))
    return tag("g", tag("title", closure.outcome), line, ring)
