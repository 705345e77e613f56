"""What each pixel looks like, and the clusters that turn this into one label a pixel."""

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.pixels import DARK_LEVEL

CLUSTERS = 80
BACKGROUND = CLUSTERS
"""The label of a pixel that is too far from its cluster."""

_SIGMA_PX = 0.7
# Normalised red and green, gradient magnitude and Laplacian are each rounded to this many steps,
# so that a table can hold the cluster of every possible descriptor.
_STEPS = (56, 56, 6, 7)
# The length of a step in descriptor space, where normalised colour runs from 0 to 255.
_STEP_LENGTHS = np.array([255 / 55, 255 / 55, 8, 6], np.float32)
# Steps for a change by the whole local brightness within a pixel.
_GRADIENT_GAIN, _LAPLACIAN_GAIN = 12.0, 6.0
# Printed colours are flat in a training picture. This much scatter stands for camera and light.
_SCATTER = 5.0
_ITERATIONS = 12


def describe(bgr: Image) -> Array:
    """For each pixel, the index of its descriptor. Derivatives are relative to the brightness."""
    blue, green, red = cv2.split(
        cv2.GaussianBlur(bgr.astype(np.float32) + DARK_LEVEL, (3, 3), _SIGMA_PX)
    )
    total = blue + green + red
    brightness = cv2.blur(total, (3, 3))
    gradients = (cv2.Sobel(total, cv2.CV_32F, dx, 1 - dx, scale=1 / 8) for dx in (0, 1))
    responses = (
        red / total * (_STEPS[0] - 1),
        green / total * (_STEPS[1] - 1),
        cv2.magnitude(*gradients) / brightness * _GRADIENT_GAIN,
        cv2.Laplacian(total, cv2.CV_32F) / brightness * _LAPLACIAN_GAIN + _STEPS[3] // 2,
    )
    index = np.zeros(total.shape, np.float32)
    for response, steps in zip(responses, _STEPS, strict=True):
        index = index * steps + np.rint(response).clip(0, steps - 1)
    return index.astype(np.int32)


def cluster_table(samples: Array, alpha: float) -> Array:
    """The label of every descriptor index, from k-means on these samples of them.

    A descriptor further from its centre than `alpha` times the members' mean is BACKGROUND.
    """
    rng = np.random.default_rng(0)
    points = _coordinates(samples) + _SCATTER * rng.standard_normal((len(samples), 4), np.float32)
    centres = _k_means(points, rng)
    labels, distances = _nearest(points, centres)
    members = np.bincount(labels, minlength=CLUSTERS)
    radii = alpha * np.bincount(labels, distances, CLUSTERS) / np.maximum(members, 1)

    table = np.full(np.prod(_STEPS), BACKGROUND, np.uint8)
    everything = _coordinates(np.arange(len(table)))
    within = (everything >= (centres - radii[:, None]).min(axis=0)) & (
        everything <= (centres + radii[:, None]).max(axis=0)
    )
    reachable = np.flatnonzero(within.all(axis=1))
    labels, distances = _nearest(everything[reachable], centres)
    table[reachable] = np.where(distances <= radii[labels], labels, BACKGROUND)
    return table


def _coordinates(indices: Array) -> Array:
    return np.column_stack(np.unravel_index(indices, _STEPS)).astype(np.float32) * _STEP_LENGTHS


def _k_means(points: Array, rng: np.random.Generator) -> Array:
    """Random starts; an empty cluster moves next to the one with the most total distance."""
    centres = points[rng.choice(len(points), CLUSTERS)]
    for _ in range(_ITERATIONS):
        labels, distances = _nearest(points, centres)
        members = np.bincount(labels, minlength=CLUSTERS)
        sums = np.column_stack([np.bincount(labels, axis, CLUSTERS) for axis in points.T])
        centres = (sums / np.maximum(members, 1)[:, None]).astype(np.float32)
        widest = np.bincount(labels, distances).argmax()
        centres[members == 0] = centres[widest] + rng.standard_normal(((members == 0).sum(), 4))
    return np.asarray(centres)


def _nearest(points: Array, centres: Array) -> tuple[Array, Array]:
    closeness = points @ centres.T
    closeness -= (centres * centres).sum(axis=1) / 2
    labels = closeness.argmax(axis=1)
    return labels, np.linalg.norm(points - centres[labels], axis=1)
