"""Places and their connections, rooms, doors and labels for RViz."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.maps.places import Layout
from salient_slam.ros.conversions import outgoing

Colour = tuple[float, float, float]
GREY, RED, AMBER = (0.55, 0.6, 0.65), (0.85, 0.15, 0.25), (1.0, 0.7, 0.1)
HEIGHT_M = 0.05
"""Clear of the grid, which would flicker through."""
TEXT_HEIGHT_M = 0.6


def place_markers(layout: Layout, stamped: Header) -> MarkerArray:
    """Markers that replace all earlier ones."""
    markers = [Marker(header=stamped, action=Marker.DELETEALL)]

    def add(group: str, kind: int, size_m: float, colour: Colour, **fields: object) -> Marker:
        marker = Marker(header=stamped, ns=group, id=len(markers), type=kind, **fields)
        marker.scale = Vector3(x=size_m, y=size_m, z=size_m)
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        markers.append(marker)
        return marker

    def add_name(text: str, at: Pose, colour: Colour) -> None:
        pose = outgoing.pose(np.array([*at[:2], 0]), TEXT_HEIGHT_M)
        add("names", Marker.TEXT_VIEW_FACING, 0.3, colour, text=sendable(text), pose=pose)

    if len(layout.edges):
        add("edges", Marker.LINE_LIST, 0.02, GREY, points=_points(layout.nodes[layout.edges]))
    if layout.doors:
        jambs = np.array([door.jambs for door in layout.doors])
        add("doors", Marker.LINE_LIST, 0.1, RED, points=_points(jambs))
    for room in layout.rooms:
        points = _points(layout.nodes[layout.node_rooms == room.id])
        add("nodes", Marker.SPHERE_LIST, 0.18, room.colour, points=points)
        add_name(room.name, room.position, room.colour)
    for spot in layout.spots:
        add(
            "spots", Marker.ARROW, 0.08, AMBER, pose=outgoing.pose(spot.pose, HEIGHT_M)
        ).scale.x = 0.4
        add_name(spot.text, spot.pose, AMBER)
    return MarkerArray(markers=markers)


def sendable(text: str) -> str:
    """The text made safe for a ROS string, which is UTF-8 and ends at a NUL."""
    return text.encode(errors="replace").decode().replace("\0", "\N{REPLACEMENT CHARACTER}")


def _points(points: Array) -> list[Point]:
    return [Point(x=x, y=y, z=HEIGHT_M) for x, y in points.reshape(-1, 2).tolist()]
