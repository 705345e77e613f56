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
    colours, faces = image.reshape(-1, 3), owners.reshape(-1)
    for axis, stride in enumerate((1, width)):
        first = np.flatnonzero(faces[:-stride] != faces[stride:])
        if axis == 0:
            first = first[first % width < width - 1]
        second = first + stride
        (reach, square_on, nearness), (back, back_square_on, rival) = (
            _next_border(homographies, faces[pixels], *np.divmod(pixels, width), axis, direction)
            for pixels, direction in ((first, 1), (second, -1))
        )
        # The edge is the border of the face that ends here; if both do, of the one in front.
        first_ends = (reach < 1) & ((back >= 1) | (nearness >= rival))
        edge = np.where(first_ends, reach, np.where(back < 1, 1 - back, 0.5))
        # Each edge is blended along one axis only; along both, it would get a notch at each step.
        share = abs(edge - 0.5) * np.where(first_ends, square_on, back_square_on)
        covered = np.where(edge < 0.5, first, second)
        own = colours[covered].astype(np.float32)
        colours[covered] = own + share[:, None] * (colours[first + second - covered] - own) + 0.5


def _next_border(
    homographies: Array, faces: Array, y: Array, x: Array, axis: int, direction: int
) -> tuple[Array, Array, Array]:
    """From each pixel along one axis: the distance to its face's border, whether that border
    is met at more than 45 degrees, and the inverse depth at the pixel."""
    lines = (BORDERS @ homographies).T.take(faces, axis=2)
    inside = np.maximum(lines[0] * x + lines[1] * y + lines[2], 0)
    fall = -direction * lines[axis]
    distances = np.where(fall > 0, inside / np.maximum(fall, 1e-30), np.inf)
    nearest = distances.argmin(axis=0), np.arange(len(faces))
    square_on = fall[nearest] >= abs(lines[1 - axis][nearest])
    by_x, by_y, offset = homographies[:, 2].T.take(faces, axis=1)
    return distances[nearest], square_on, by_x * x + by_y * y + offset
