"""The headings of the base and the aims of the camera that together see all round."""

import math

import numpy as np

from salient_slam.behaviour.moves import ARRIVED_RAD
from salient_slam.core.arrays import Array
from salient_slam.core.pan_tilt import Aim, PtzSettings

OVERLAP = 0.1
"""Of neighbouring views, so that a small object on the edge of one is whole in the other."""
# For a camera at table height or above: from the floor 1.5 m away to a high shelf 2.5 m away.
ELEVATIONS_RAD = (math.radians(-40), math.radians(22))


def plan_sweep(field_rad: Array, limits: PtzSettings) -> tuple[int, list[Aim]]:
    """How many evenly spaced headings it takes, and the aims at each, in a snaking order."""
    across, down = field_rad.tolist()
    reach = 2 * math.radians(limits.max_pan_deg) + across
    # The base may stop short of each heading, and cannot be told to turn by less than it may miss.
    headings = math.ceil(math.tau / max(reach - ARRIVED_RAD, 1.2 * ARRIVED_RAD))
    half = math.tau / headings / 2 + (ARRIVED_RAD / 2 if headings > 1 else 0)
    aims = [
        limits.clip(Aim(pan, tilt))
        for row, tilt in enumerate(_centres(*ELEVATIONS_RAD, down))
        for pan in _centres(-half, half, across)[:: -1 if row % 2 else 1]
    ]
    return headings, list(dict.fromkeys(aims))


def _centres(low: float, high: float, field: float) -> list[float]:
    spare = max(high - low - field, 0)
    count = 1 + math.ceil(spare / ((1 - OVERLAP) * field))
    return list(map(float, (low + high) / 2 + np.linspace(-spare, spare, count) / 2))
