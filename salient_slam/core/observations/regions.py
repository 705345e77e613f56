"""Rows for the region landmarks that the filter expects a stereo or depth camera to see."""

import numpy as np

EXPECTED_REGION_ROW = np.dtype(
    [
        ("x", "f4"),  # the middle of an upright rectangle, in the base frame at the stamp
        ("y", "f4"),
        ("z", "f4"),
        ("half_width", "f4", (2,)),  # from there to its right side, as seen from the front
        ("half_height", "f4"),
        ("bearing_sigma", "f4"),  # rad; how far off that direction it may be
    ]
)
"""The most wanted first."""
