"""The occupancy grid as the pair of files that Nav2's map_server loads."""

from pathlib import Path

import numpy as np
import yaml

from salient_slam.core.records import Grid

OCCUPIED_GREY, UNKNOWN_GREY, FREE_GREY = 0, 205, 254
OCCUPIED_THRESHOLD = 0.65
# The unknown grey loads as an occupancy of 0.1961; with a higher threshold it would be free.
FREE_THRESHOLD = 0.196


def write_map(grid: Grid, folder: Path) -> None:
    """Write map.yaml and map.pgm into an existing folder."""
    greys = np.full_like(grid.cells, UNKNOWN_GREY, np.uint8)
    greys[grid.cells == 0] = FREE_GREY
    greys[grid.cells == 100] = OCCUPIED_GREY
    height, width = greys.shape
    # An image's first row is its top, the grid's is its bottom.
    (folder / "map.pgm").write_bytes(b"P5\n%d %d\n255\n" % (width, height) + greys[::-1].tobytes())
    description = {
        "image": "map.pgm",
        "mode": "trinary",
        "resolution": float(grid.resolution_m),
        "origin": [round(float(value), 6) for value in (*grid.origin, 0)],
        "negate": 0,
        "occupied_thresh": OCCUPIED_THRESHOLD,
        "free_thresh": FREE_THRESHOLD,
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None)
    (folder / "map.yaml").write_text(text, encoding="utf-8")
