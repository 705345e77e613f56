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
        # Radius, and angle from the base's x, of evenly spaced points of the outline, once that is
        # stretched to a strength of 1. Older maps hold corners here, which are not compared.
        ("nodes", "f4", (MAX_NODES, 2)),
    ]
)
"""Rows of kind "ceiling"."""

SIMILAR = 0.85
"""Two sightings of one fixture nearly always reach this similarity."""

HARMONICS = np.arange(3, MAX_NODES // 2 + 1)
"""Of the radius over the angle. Centre and strength hold the first two, and the nodes no more."""

_PHASES = np.outer(np.linspace(0, 2 * np.pi, 120, endpoint=False), HARMONICS)
_TURNS = np.exp(1j * _PHASES).astype(np.complex64).view(np.float32)
# The squared Mahalanobis distance at which the similarity is SIMILAR.
_GATE = 16.0
# The sigmas of one sighting's log size, log strength and harmonics: a floor for sway and the lens,
# and a multiple of the position's sigma over the half width, for the error of the edge.
_SIZE_SIGMA, _STRENGTH_SIGMA, _SHAPE_SIGMA = (0.055, 1.0), (0.035, 1.0), (0.003, 0.15)
# An outline's points cut its corners by chance: this share of the harmonics, and more on a bar.
_CORNER_SIGMA = 0.09
# Glare only swells and rounds a lamp, by an unknown amount: this sigma of log size or strength.
_GLARE_SIGMA = 0.35
# A lamp's wide sigma is mostly that, and only this share is the error of its edge.
_GLARE_EDGE_SHARE = 0.2
# Blur leaves a sharp outline this share of its harmonics at least, and glare none.
_SHARP_SHARE = 0.7


def similarity(stored: Rows, seen: Rows) -> Array:
    """(n, m) rotation-invariant similarity, in [0, 1], of regions and lamps.

    Size, strength and nodes must each agree within their noise.
    """
    first, second = stored[:, None], seen[None]
    glares = first["type"] == LAMP, second["type"] == LAMP
    edge_variance = _edge_error(first) ** 2 + _edge_error(second) ** 2

    def variance(floor: float, gain: float) -> Array:
        return np.asarray(2 * floor**2 + gain**2 * edge_variance)

    misfit, power = _shape_misfit(stored, seen)
    stretch = np.sqrt(first["strength"] * second["strength"])
    distance = misfit / (variance(*_SHAPE_SIGMA) + stretch * _CORNER_SIGMA**2 * power)
    for name, sigmas, by_glare in (("size", _SIZE_SIGMA, 1), ("strength", _STRENGTH_SIGMA, -1)):
        change = np.log((second[name] + 1e-12) / (first[name] + 1e-12))
        may_be_glare = np.where(by_glare * change > 0, glares[1], glares[0])
        distance += change**2 / (variance(*sigmas) + may_be_glare * _GLARE_SIGMA**2)
    return np.asarray(SIMILAR ** (distance / _GATE) * (first["polarity"] * second["polarity"] >= 0))


def _edge_error(rows: Rows) -> Array:
    half_width = np.sqrt((rows["size"] + 1e-12) / np.maximum(rows["strength"], 1)) / 2
    return np.asarray(
        rows["sigma"] * np.where(rows["type"] == LAMP, _GLARE_EDGE_SHARE, 1) / half_width
    )


def _shape_misfit(stored: Rows, seen: Rows) -> tuple[Array, Array]:
    """The squared distance between the harmonics at the best turn, with the bolder ones blurred as
    far as may be; and the power of those. The distance is 0 if either has no nodes.
    """
    first, has_first = _harmonics(stored)
    second, has_second = (first, has_first) if seen is stored else _harmonics(seen)
    products = (first[:, None] * second.conj()).reshape(-1, len(HARMONICS))
    shared = (_TURNS @ products.view(np.float32).T).max(axis=0).reshape(len(first), len(second))
    powers = (abs(first) ** 2).sum(axis=1)[:, None], (abs(second) ** 2).sum(axis=1)
    bold, faint = np.maximum(*powers), np.minimum(*powers)
    faint_type = np.where(powers[0] < powers[1], stored["type"][:, None], seen["type"])
    least = np.where(faint_type == LAMP, 0, _SHARP_SHARE)
    share = np.clip(shared / (bold + 1e-12), least, 1)
    misfit = np.maximum(faint - 2 * share * shared + share**2 * bold, 0)
    return np.asarray(misfit * (has_first[:, None] & has_second), float), bold


def _harmonics(rows: Rows) -> tuple[Array, Array]:
    """Their complex amplitudes, relative to the mean radius; and which rows have even nodes."""
    radii, angles = rows["nodes"][..., 0], rows["nodes"][..., 1]
    is_even = (abs(np.diff(angles) - 2 * np.pi / MAX_NODES) < 1e-3).all(axis=1)
    waves = np.exp(1j * angles[..., None] * HARMONICS)
    amplitudes = 2 * (radii[:, None] @ waves)[:, 0] / (radii.sum(axis=1, keepdims=True) + 1e-12)
    amplitudes[:, -1] /= 2  # At the Nyquist frequency a wave and its mirror image add up.
    return amplitudes.astype(np.complex64), np.asarray(is_even)
