"""How strongly an image supports each fitted silhouette, by its edges and by its colours."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.objects.shape.alignment import (
    OFFSETS_PX,
    Fits,
    Pyramid,
    edge_responses,
)
from salient_slam.perception.objects.shape.colour_planes import BRIGHTNESS, TINT, opponent
from salient_slam.perception.objects.shape.silhouette import (
    OUTLINE_POINTS,
    RING_POINTS,
    SURFACE_POINTS,
)

_ON_EDGE = np.abs(OFFSETS_PX) <= 1
_BESIDE_EDGE = [np.abs(OFFSETS_PX - side) <= 1 for side in (-4, 4)]
_DIRECTIONS = 6
# In radii: stands in for inner edges, so that an object without any can be found by its outline.
_FREE_INNER_LENGTH = 0.15
# What shading and gloss do to a colour, as shares of the main colour.
_COLOUR_SIGMA, _LIGHT_SIGMA = 0.28, 0.25
_HUE_SIGMA_RAD = 0.45
# The main colour is among the most vivid that the camera shows, or the fit counts for less.
_VIVID_SHARE = 0.7
# Shares of the main tint above which a place has the main colour, and below which another.
_TINTED, _UNTINTED = 0.6, 0.35
# Other colours that cover less of a view than this count for less.
_FULL_WEIGHT_SHARE = 0.15
# Of the image's longer side. There are more small places in an image, so more that fit by chance.
_LARGE_RADIUS = 0.2


def evidence(fits: Fits, pyramid: Pyramid) -> Array:
    """About the length of matched edge in radii, reduced by all that speaks against the fit."""
    size = np.minimum(fits.radii_px / (_LARGE_RADIUS * max(pyramid.size)), 1) ** 0.25
    return np.asarray(size * _edge_evidence(fits, pyramid) * _colour_agreement(fits, pyramid))


def _edge_evidence(fits: Fits, pyramid: Pyramid) -> Array:
    """The geometric mean of the lengths matched on the outline and within it."""
    responses = edge_responses(fits, fits.placed(fits.silhouettes.edges), pyramid)
    # In clutter there is an edge beside each point too.
    chance = np.mean([responses[..., side].max(axis=2) for side in _BESIDE_EDGE], axis=0)
    matched = responses[..., _ON_EDGE].max(axis=2) - chance / 2
    outline, inner = np.split(matched, [OUTLINE_POINTS], axis=1)
    shares = _all_round(outline.clip(0), fits.silhouettes.normals[:, :OUTLINE_POINTS])
    outline_length, inner_length = fits.silhouettes.lengths.T
    inner_matched = inner_length * inner.mean(axis=1).clip(0) + _FREE_INNER_LENGTH
    return np.asarray(np.sqrt(outline_length * shares * inner_matched))


def _all_round(matched: Array, normals: Array) -> Array:
    """A mean over the outline's directions, low if some are missing, as at a table's edge."""
    sectors = np.floor(np.angle(normals) / (2 * np.pi) * _DIRECTIONS) % _DIRECTIONS
    means = [_mean(matched, sectors == sector) for sector in range(_DIRECTIONS)]
    return np.asarray(np.sqrt(means).mean(axis=0)[:, 0] ** 2)


def _colour_agreement(fits: Fits, pyramid: Pyramid) -> Array:
    """From 0 to 1. Colours are compared relative to the main one, which cancels the camera."""
    known, count = fits.silhouettes.colours, SURFACE_POINTS
    places = fits.placed(np.hstack([fits.silhouettes.surface, fits.silhouettes.ring]))
    planes, shown = pyramid.sample(pyramid.planes, places, fits.radii_px), pyramid.shows(places)
    seen, visible = planes[:, :count], shown[:, :count]
    shares = known[..., TINT] / fits.silhouettes.main_tint[:, None]
    tinted, other = visible & (shares > _TINTED), visible & (shares < _UNTINTED)
    known_main, seen_main = _main(known, tinted), _main(seen, tinted * seen[..., TINT])
    relative = _relative(planes, *seen_main)

    alike = _balanced(_alike(relative[..., :count], _relative(known, *known_main)), tinted, other)
    ends = 1 - _mean(_alike(relative[..., count:], 1), shown[:, count:])
    same_hue = np.exp(-0.5 * (np.angle(seen_main[0] / known_main[0]) / _HUE_SIGMA_RAD) ** 2)
    tint = _mean(seen[..., TINT], tinted)
    vivid = np.minimum(tint / (_VIVID_SHARE * pyramid.vividness), 1)
    expected = np.pad(known[..., TINT], ((0, 0), (0, RING_POINTS)))
    layout = _correlation(expected, np.minimum(planes[..., TINT], tint), shown).clip(0)
    in_image = visible.mean(axis=1) ** 0.5
    return np.asarray((alike * ends * same_hue * vivid * layout)[:, 0] * in_image)


def _main(planes: Array, weights: Array) -> tuple[Array, Array]:
    """The mean opponent colour and brightness; never zero."""
    return _mean(opponent(planes), weights) + 1e-6, _mean(planes[..., BRIGHTNESS], weights) + 1e-6


def _relative(planes: Array, colour: Array, brightness: Array) -> Array:
    return np.stack([opponent(planes) / colour, planes[..., BRIGHTNESS] / brightness])


def _alike(first: Array, second: Array | float) -> Array:
    colour, brightness = np.abs(first - second)
    return np.asarray(
        np.exp(-(np.hypot(colour / _COLOUR_SIGMA, brightness / _LIGHT_SIGMA) ** 2) / 2)
    )


def _balanced(alike: Array, tinted: Array, other: Array) -> Array:
    """The other colours count as much as the main one: they tell a bottle from a banana."""
    weight = np.minimum(other.mean(axis=1, keepdims=True) / _FULL_WEIGHT_SHARE, 1)
    return np.asarray((_mean(alike, tinted) + weight * _mean(alike, other)) / (1 + weight))


def _correlation(first: Array, second: Array, weights: Array) -> Array:
    first, second = first - _mean(first, weights), second - _mean(second, weights)
    variances = _mean(first**2, weights) * _mean(second**2, weights)
    return np.asarray(_mean(first * second, weights) / np.sqrt(variances + 1e-9))


def _mean(values: Array, weights: Array) -> Array:
    """Of each row, as a column."""
    return np.asarray(((values * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-6))[:, None])
