"""Objects for RViz."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from salient_slam.core.maps.objects import MappedObject
from salient_slam.ros.markers.place_markers import sendable
from salient_slam.ros.runtime.compat import quaternion

SIGMAS_95 = 2.8
"""An ellipsoid of this radius holds 95 % of a Gaussian in space."""
TEXT_M = 0.25


def object_markers(objects: Sequence[MappedObject], stamped: Header) -> MarkerArray:
    """An ellipsoid and a name for each, in place of all earlier ones. Unverified ones are faint."""
    markers = [Marker(header=stamped, action=Marker.DELETEALL)]
    for number, one in enumerate(objects):
        variances, axes = np.linalg.eigh(one.covariance)
        axes[:, 0] *= np.linalg.det(axes)  # A rotation, not a mirror.
        turn = np.eye(4)
        turn[:3, :3] = axes
        orientation = Quaternion(**dict(zip("xyzw", quaternion(turn).tolist(), strict=True)))
        sides = (2 * SIGMAS_95 * np.sqrt(variances)).tolist()
        x, y, z = one.position.tolist()
        colour = ColorRGBA(r=0.7, g=0.4, b=1.0, a=0.9 if one.verified else 0.4)
        shared = {"header": stamped, "id": number, "color": colour}
        markers += [
            Marker(
                ns="objects",
                type=Marker.SPHERE,
                pose=Pose(position=Point(x=x, y=y, z=z), orientation=orientation),
                scale=Vector3(**dict(zip("xyz", sides, strict=True))),
                **shared,
            ),
            Marker(
                ns="names",
                type=Marker.TEXT_VIEW_FACING,
                text=sendable(one.name) + ("" if one.verified else "?"),
                pose=Pose(position=Point(x=x, y=y, z=z + TEXT_M)),
                scale=Vector3(z=TEXT_M),
                **shared,
            ),
        ]
    return MarkerArray(markers=markers)
