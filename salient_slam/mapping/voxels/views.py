"""Views as the map keeps them: seven bytes a ray."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.maps.voxels import DepthView
from salient_slam.core.records import Mount

STEP_M = 0.005
# Bounds the box of voxels that one view can ask for: some 70 degrees off the axis.
MAX_SLOPE = 3
MAX_PRIOR_PERCENT = 99
VIEW_ROW = np.dtype(
    [("stamp", "f8"), ("base_from_sensor", "f8", (4, 4)), ("error_at_1m", "f8"), ("rays", "u4")]
)


@dataclass(frozen=True, eq=False)
class PackedView:
    stamp: float
    mount: Mount
    error_at_1m: float
    steps: Array
    """(n, 3) int16 points, in `STEP_M`."""
    percents: Array
    """(n,) uint8 priors."""
    disparity_at_1m_px: float = math.inf

    @classmethod
    def of(cls, view: DepthView) -> "PackedView":
        """Rays that are not finite, or not in front of the camera, are left out."""
        steps = np.rint(view.points / STEP_M)
        is_kept = _is_sound(steps) & np.isfinite(view.priors)
        percents = np.clip(np.rint(100 * view.priors[is_kept]), 0, MAX_PRIOR_PERCENT)
        rays = steps[is_kept].astype(np.int16), percents.astype(np.uint8)
        return cls(view.stamp, view.mount, view.error_at_1m, *rays, view.disparity_at_1m_px)

    def unpacked(self) -> DepthView:
        rays = self.steps * np.float32(STEP_M), self.percents / 100
        return DepthView(self.stamp, self.mount, *rays, self.error_at_1m, self.disparity_at_1m_px)

    def is_usable(self) -> bool:
        numbers = [self.stamp, self.error_at_1m, *self.mount.base_from_sensor.flat]
        if not (np.isfinite(numbers).all() and len(self.steps) and self.error_at_1m >= 0):
            return False
        turn = self.mount.base_from_sensor[:3, :3]
        return bool(np.allclose(turn @ turn.T, np.eye(3), atol=0.01))


def to_part(views: Sequence[PackedView]) -> Part:
    """A row for each view, and all their rays end to end."""
    rows = [
        (one.stamp, one.mount.base_from_sensor, one.error_at_1m, len(one.steps)) for one in views
    ]
    steps = np.concatenate([np.empty((0, 3), np.int16), *(one.steps for one in views)])
    percents = np.concatenate([np.empty(0, np.uint8), *(one.percents for one in views)])
    return {"views": np.array(rows, VIEW_ROW), "points": steps, "priors": percents}


def from_part(part: Part) -> list[PackedView]:
    """Raises ValueError if the arrays do not belong together."""
    rows, steps, percents = part["views"], part["points"], part["priors"]
    if not rows["rays"].sum() == len(steps) == len(percents):
        raise ValueError(f"its views have {rows['rays'].sum()} rays but {len(steps)} points")
    if not _is_sound(steps.astype(np.float32)).all() or (percents > MAX_PRIOR_PERCENT).any():
        raise ValueError("a ray is not in front of its camera, or its prior is no probability")
    views = []
    for row, end in zip(rows, np.cumsum(rows["rays"], dtype=int), strict=True):
        own = slice(end - int(row["rays"]), end)
        head = float(row["stamp"]), Mount("", row["base_from_sensor"]), float(row["error_at_1m"])
        views.append(PackedView(*head, steps[own], percents[own]))
    if not all(view.is_usable() for view in views):
        raise ValueError("a view is empty, or its stamp, mount or error is not valid")
    return views


def _is_sound(steps: Array) -> Array:
    x, y, z = steps.T
    aside = np.maximum(abs(x), abs(y))
    fits = np.maximum(aside, z) <= np.iinfo(np.int16).max
    return np.asarray((z > 0) & (aside <= MAX_SLOPE * z) & fits)
