"""Rooms, doors and labels in the report: layers of its map, and a table."""

from collections.abc import Callable

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.places import Layout, Room
from salient_slam.core.result import Result
from salient_slam.io.report.markup import Html, marker, tag

Layer = tuple[str, str, list[Html]]
"""Its name in the legend, its colour and its shapes."""


def place_layers(layout: Layout | None, place: Callable[[Array], Array]) -> list[Layer]:
    """Doors, names and the graph. `place` takes points in the map to the SVG's units."""
    if layout is None:
        return [("", "", [])] * 3

    def line(ends: Array, style: str) -> Html:
        points = " ".join(f"{x},{y}" for x, y in place(ends).tolist())
        return tag("polyline", points=points, class_=style)

    def dot(point: Array, **attributes: object) -> Html:
        return marker(*place(point), tag("circle", r=4.5, **attributes))

    def name(text: str, point: Array) -> Html:
        return marker(*place(point), tag("text", text, y=22, class_="name"))

    rooms, spots = layout.rooms, layout.spots
    graph = [line(ends, "thin") for ends in layout.nodes[layout.edges]]
    for room in rooms:
        points = layout.nodes[layout.node_rooms == room.id]
        graph += [dot(point, fill=_colour(room), class_="node") for point in points]
    names = [name(room.name, room.position) for room in rooms]
    for spot in spots:
        names += [dot(spot.pose[:2], class_="end"), name(spot.text, spot.pose[:2])]
    doors = [line(door.jambs, "door") for door in layout.doors]
    return [
        (f"Doors ({len(doors)})", "#d7263d", doors),
        (f"Rooms ({len(rooms)})", "#1f2938", names),
        ("Navigation graph", "#5b6677", graph),
    ]


def rooms_table(result: Result) -> Html | None:
    layout = result.places
    if layout is None or not len(layout.nodes):
        return None
    rows = [
        tag("tr", *(tag("th", head) for head in ("Room", "Labels", "Spots", "Doors to", "Nodes")))
    ]
    for room in layout.rooms:
        beyond = [sum(door.rooms) - room.id for door in layout.doors if room.id in door.rooms]
        cells: list[list[object]] = [
            [tag("i", style=f"color:{_colour(room)}"), room.id],
            [tag("div", text) for text in room.labels],
            [tag("div", spot.text) for spot in layout.spots if spot.room == room.id],
            [", ".join(map(str, sorted(beyond)))],
            [np.count_nonzero(layout.node_rooms == room.id)],
        ]
        rows.append(tag("tr", *(tag("td", *cell) for cell in cells)))
    return tag("table", *rows, class_="rooms")


def _colour(room: Room) -> str:
    return "#" + bytes(round(255 * share) for share in room.colour).hex()
