"""Objects in the report: a layer of its map, and a table."""

from collections.abc import Callable

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.objects import MappedObject
from salient_slam.core.result import Result
from salient_slam.io.report.markup import Html, marker, tag
from salient_slam.io.report.places import Layer

_HEADS = ("Object", "Room", "Position, m", "Sigma, m", "Last seen", "Evidence")


def object_layer(result: Result, place: Callable[[Array], Array]) -> Layer:
    """A diamond for each, hollow if unverified, and a line to where it was best seen from."""
    shapes = []
    for one in result.objects:
        (x, y), (from_x, from_y) = place(np.array([one.position[:2], one.viewpoint[:2]])).tolist()
        style = "end" if one.verified else "start"
        shapes += [
            tag("polyline", points=f"{from_x},{from_y} {x},{y}", class_="dashed"),
            marker(x, y, tag("path", d="M-8 0l8 8l8 -8l-8 -8z", class_=style)),
            marker(x, y, tag("text", one.name, y=-13, class_="name")),
        ]
    return f"Objects ({len(result.objects)})", "#8a2be2", shapes


def objects_table(result: Result) -> Html | None:
    unseen = sorted(set(result.taught) - {one.name for one in result.objects})
    rows = [_cells(one, result) for one in result.objects]
    rows += [[name, "", "not found", "", "", ""] for name in unseen]
    head = tag("tr", *(tag("th", text) for text in _HEADS))
    body = [tag("tr", *(tag("td", cell) for cell in cells)) for cells in rows]
    return tag("table", head, *body, class_="rooms") if body else None


def _cells(one: MappedObject, result: Result) -> list[str]:
    rooms = result.places.rooms if result.places else []
    track = result.trajectory
    is_new = track.covers(one.last_seen)
    return [
        one.name,
        next((room.name for room in rooms if room.id == one.room), ""),
        ", ".join(f"{value:.2f}" for value in one.position),
        f"{np.sqrt(np.linalg.eigvalsh(one.covariance)[-1]):.2f}",
        f"at {one.last_seen - track.stamps[0]:.0f} s" if is_new else "in an earlier run",
        "verified by SIFT" if one.verified else "by colour or shape",
    ]
