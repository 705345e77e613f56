"""A made-up corridor, ray cast so that a sideways step gives true parallax."""

import cv2
import numpy as np

WIDTH_M, HEIGHT_M, LENGTH_M, TEXELS_PER_M = 2.0, 2.4, 64, 20


def wall(random):
    """Doors and pictures of many greys."""
    texture = np.full((int(HEIGHT_M * TEXELS_PER_M), LENGTH_M * TEXELS_PER_M), 170, np.uint8)
    for left, width, grey in random.integers((0, 8, 30), (texture.shape[1], 30, 240), (40, 3)):
        texture[8:, left : left + width] = grey
    for left, top, size, grey in random.integers(
        (0, 4, 3, 20), (texture.shape[1], 36, 12, 250), (200, 4)
    ):
        texture[top : top + size, left : left + size] = grey
    return texture


def rays(fisheye):
    """Right, down and ahead for each pixel of a 320x240 image, and where the lens is dark."""
    down, right = np.mgrid[-119.5:120, -159.5:160].astype(np.float32)
    radius = np.hypot(right, down)
    ahead = radius / np.tan(radius / 105) if fisheye else np.full_like(radius, 230)
    return right, down, ahead, fisheye & (radius > 140)


def walk(seed, aside_m=0.0, steps=range(30), step_m=0.5, fisheye=True):
    """The views along corridor number `seed`, from `aside_m` right of its middle."""
    random = np.random.default_rng(seed)
    walls = np.vstack([wall(random), wall(random)])
    right, down, ahead, rim = rays(fisheye)
    reach = (np.sign(right) * WIDTH_M / 2 - aside_m) / right
    drop_m = reach * down
    rows = (drop_m + HEIGHT_M / 2 + HEIGHT_M * (right > 0)) * TEXELS_PER_M
    for step in steps:
        columns = np.float32((reach * ahead + step * step_m) * TEXELS_PER_M)
        image = cv2.remap(walls, columns, np.float32(rows), cv2.INTER_LINEAR, borderValue=120)
        image[drop_m > HEIGHT_M / 2], image[drop_m < -HEIGHT_M / 2], image[rim] = 70, 210, 4
        yield image
