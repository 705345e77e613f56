"""Loop closures and refusals for RViz."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.ros.conversions import outgoing

COLOURS = {
    Status.ACCEPTED: (0.0, 0.75, 0.45),
    Status.REFUSED: (1.0, 0.6, 0.1),
    Status.SWITCHED_OFF: (0.85, 0.15, 0.2),
}
HEIGHT_M, TEXT_HEIGHT_M = 0.1, 1.0


def closure_markers(closures: Sequence[ClosureReport], stamped: Header) -> MarkerArray:
    """Markers that replace all earlier ones. Each status, and its reasons, has a namespace."""
    markers = [Marker(header=stamped, action=Marker.DELETEALL)]
    for closure in closures:
        red, green, blue = COLOURS[closure.status]
        points = [Point(x=x, y=y, z=HEIGHT_M) for x, y in closure.ends.tolist()]
        above = outgoing.pose(np.append(closure.ends[1], 0), TEXT_HEIGHT_M)
        name = closure.status.value
        for group, kind, size_m, fields in (
            (name, Marker.LINE_LIST, 0.04, {"points": points}),
            (name, Marker.SPHERE_LIST, 0.2, {"points": points}),
            (
                f"{name}: why",
                Marker.TEXT_VIEW_FACING,
                0.2,
                {"pose": above, "text": closure.outcome},
            ),
        ):
            marker = Marker(header=stamped, ns=group, id=len(markers), type=kind, **fields)
            marker.scale = Vector3(x=size_m, y=size_m, z=size_m)
            marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
            markers.append(marker)
    return MarkerArray(markers=markers)
