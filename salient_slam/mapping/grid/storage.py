"""The grid's kept scans as plain arrays, for a saved map."""

from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.records import Mount, Scan

_NUMBERS = ("stamp", "angle_min", "angle_increment", "range_min", "range_max", "time_increment")
SCAN_ROW = np.dtype(
    [*((name, "f8") for name in _NUMBERS), ("base_from_sensor", "f8", (4, 4)), ("beams", "u4")]
)


def to_arrays(scans: Sequence[Scan]) -> tuple[Rows, Array]:
    """A row for each `compact` scan, and all their ranges end to end."""
    rows = [
        (*(getattr(scan, name) for name in _NUMBERS), scan.mount.base_from_sensor, len(scan.ranges))
        for scan in scans
    ]
    ranges = np.concatenate([np.empty(0, np.float16), *(scan.ranges for scan in scans)])
    return np.array(rows, SCAN_ROW), ranges


def from_arrays(rows: Rows, ranges: Array) -> list[Scan]:
    """Raises ValueError if the two do not belong together."""
    if rows["beams"].sum() != len(ranges):
        raise ValueError(f"its scans have {rows['beams'].sum()} beams but {len(ranges)} ranges")
    if not all(np.isfinite(rows[name]).all() for name in (*_NUMBERS[:3], "base_from_sensor")):
        raise ValueError("a scan's stamp, angles or mount are not finite")
    return [
        Scan(
            mount=Mount("", row["base_from_sensor"]),
            ranges=ranges[end - row["beams"] : end],
            **{name: float(row[name]) for name in _NUMBERS},
        )
        for row, end in zip(rows, np.cumsum(rows["beams"], dtype=int), strict=True)
    ]
