"""Puts the edges between faces at their true sub-pixel places, without supersampling."""

import numpy as np

from salient_slam.core.arrays import Array, Image

BORDERS = np.array([[1.0, 0, 0], [-1, 0, 1], [0, 1, 0], [0, -1, 1]])
"""Times a face's homography: four lines in the image, each positive on the face's side."""


def smooth_edges(image: Image, owners: Array, homographies: Array) -> None:
    """Blend neighbours that show different faces, by where between them the edge runs.

    `owners` holds, for each pixel, an index into `homographies`.
    """
    width = owners.shape[1]
    borders = BORDERS @ homographies
    colours, flat = image.reshape(-1, 3), owners.reshape(-1)
    for axis, stride in enumerate((1, width)):
        first = np.flatnonzero(flat[:-stride] != flat[stride:])
        if axis == 0:
            first = first[first % width < width - 1]
        second = first + stride
        reach, nearness = _reach(borders, homographies, flat[first], first, width, axis, 1)
        back, rival = _reach(borders, homographies, flat[second], second, width, axis, -1)
        # The edge is the border of the face that ends here; if both do, of the one in front.
        first_ends = (reach < 1) & ((back >= 1) | (nearness >= rival))
        edge = np.where(first_ends, reach, np.where(back < 1, 1 - back, 0.5))
        covered = np.where(edge < 0.5, first, second)
        other = first + second - covered
        own = colours[covered].astype(np.float32)
        colours[covered] = own + abs(edge - 0.5)[:, None] * (colours[other] - own) + 0.5


def _reach(
    borders: Array,
    homographies: Array,
    faces: Array,
    pixels: Array,
    width: int,
    axis: int,
    direction: int,
) -> tuple[Array, Array]:
    """How many pixels each face goes on for in one direction, and its inverse depth."""
    y, x = np.divmod(pixels, width)
    lines = borders.T.take(faces, axis=2)
    inside = np.maximum(lines[0] * x + lines[1] * y + lines[2], 0)
    fall = -direction * lines[axis]
    reach = np.where(fall > 0, inside / np.maximum(fall, 1e-30), np.inf).min(axis=0)
    by_x, by_y, offset = homographies[:, 2].T.take(faces, axis=1)
    return reach, by_x * x + by_y * y + offset
