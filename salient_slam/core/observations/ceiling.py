"""What the ceiling camera reports.

Positions are normalised coordinates (x/z, y/z) of a levelled camera that looks straight up, along
the base's x and y. Lens distortion and the camera's rotation have been removed. The field that
holds them is called "slope".
"""

import numpy as np

from salient_slam.core.arrays import Array, Rows

REGION, LAMP, LINE = range(3)
MAX_NODES = 12

CEILING_ROW = np.dtype(
    [
        ("type", "u1"),
        ("slope", "f4", (2,)),  # normalised coordinates of the centre, or of a line's middle
        ("sigma", "f4"),  # of that position; for a line, across it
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

SIMILAR = 0.85
"""Two sightings of one fixture nearly always reach this similarity."""

# A node is spread over about this angle: the paper's matching range.
_NODE_SPREAD_RAD = 0.25
_HARMONICS = np.arange(9)
_SPECTRUM = np.exp(-0.5 * (_HARMONICS * _NODE_SPREAD_RAD) ** 2) * np.where(_HARMONICS, 2**0.5, 1)
_PHASES = np.outer(_HARMONICS, np.linspace(0, 2 * np.pi, 48, endpoint=False)).T
_SHIFTS = np.exp(-1j * _PHASES).astype(np.complex64, order="C").view(np.float32)
# Size and strength weigh 1 each. Nodes come and go with blur, so they weigh less.
_NODE_WEIGHT = 0.5
# Glare swells and rounds a lamp, so only this power of its ratios counts.
_GLARE_POWER = 0.25


def similarity(stored: Rows, seen: Rows) -> Array:
    """(n, m) rotation-invariant similarity, in [0, 1], of regions and lamps."""
    is_glare = (stored["type"] == LAMP)[:, None] | (seen["type"] == LAMP)
    total = np.zeros(is_glare.shape)
    for name in ("size", "strength"):
        ratio = seen[name] / np.maximum(stored[name], 1e-12)[:, None]
        total += np.maximum(1 - abs(1 - np.where(is_glare, ratio**_GLARE_POWER, ratio)), 0)
    weight = _NODE_WEIGHT * ((stored["node_count"] > 0)[:, None] & (seen["node_count"] > 0))
    total += weight * _node_similarity(stored, seen)
    agree = stored["polarity"][:, None] * seen["polarity"] >= 0
    return np.asarray(np.minimum(total / (2 + weight), 1) * agree)


def _node_similarity(stored: Rows, seen: Rows) -> Array:
    """1 less the relative squared distance between two node distributions, at the best shift.

    As Fourier series of radius over angle, all pairs at all shifts are one matrix product.
    """
    first = _node_series(stored)
    second = first if seen is stored else _node_series(seen)
    products = (first[:, None] * second.conj()).reshape(-1, len(_HARMONICS))
    best = (_SHIFTS @ products.view(np.float32).T).max(axis=0).reshape(len(first), len(second))
    power = (abs(first) ** 2).sum(axis=1)[:, None] + (abs(second) ** 2).sum(axis=1)
    return np.asarray(2 * best / np.maximum(power, 1e-12))


def _node_series(rows: Rows) -> Array:
    radii = rows["nodes"][..., 0] * (np.arange(MAX_NODES) < rows["node_count"][:, None])
    radii /= np.maximum(radii.sum(axis=1, keepdims=True), 1e-12)  # size has its own term
    phases = rows["nodes"][..., 1:] * _HARMONICS.astype(np.float32)
    cosines, sines = (radii[:, None] @ wave(phases) for wave in (np.cos, np.sin))
    return np.asarray((cosines + 1j * sines)[:, 0] * _SPECTRUM, np.complex64)
