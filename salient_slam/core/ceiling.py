"""What the ceiling camera reports.

Positions are slopes: where a thing would be on a level plane one metre above the camera, along
the base's x and y. So they hold no trace of the lens, nor of how the camera is turned or tilted.
"""

import numpy as np

REGION, LAMP, LINE = range(3)
MAX_NODES = 12

CEILING_ROW = np.dtype(
    [
        ("type", "u1"),
        ("slope", "f4", (2,)),  # of the centre; for a line, of the middle of what was seen
        ("sigma", "f4"),  # of the slope; for a line, across it
        ("angle", "f4"),  # of the major axis or the line, from the base's x; modulo pi
        ("angle_sigma", "f4"),  # 0 for a feature without orientation
        ("size", "f4"),  # area; for a line, the length seen
        ("strength", "f4"),  # major over minor axis
        # +1 brighter than its surroundings, -1 darker, 0 unclear. For a line: +1 if the side to
        # the left of `angle` is brighter, -1 if the right is, 0 for a thin stripe.
        ("polarity", "i1"),
        ("uniqueness", "f4"),  # 0 beside a twin, 1 with no look-alike near
        ("node_count", "u1"),
        ("nodes", "f4", (MAX_NODES, 2)),  # radius, and angle from the base's x, about the centre
    ]
)
"""Rows of kind "ceiling"."""
