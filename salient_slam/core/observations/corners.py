"""Rows for Harris corners in attention regions: observed ones, and those the filter expects."""

import numpy as np

FEATURE_VALUES = 13

_APPEARANCE = [
    ("descriptor", "u1", (128,)),  # SIFT, of the corner
    ("top_down", "f4", (FEATURE_VALUES,)),  # the vector of the region around it
    ("region_size", "f4", (2,)),  # that region's width and height, in rad
]

CORNER_ROW = np.dtype(
    [
        ("x", "f4"),  # a unit ray in the optical frame
        ("y", "f4"),
        ("z", "f4"),
        ("bearing_sigma", "f4"),  # rad
        ("range", "f4"),  # m, if the triangulator has passed it; else 0
        *_APPEARANCE,
    ]
)
"""Rows of kind "corner"."""

EXPECTED_ROW = np.dtype(
    [
        ("x", "f4"),  # in the odom frame
        ("y", "f4"),
        ("z", "f4"),
        ("bearing_sigma", "f4"),  # rad; how far off that direction it may be
        *_APPEARANCE,
    ]
)
"""Corner landmarks that the filter expects near the robot and has not seen lately."""
