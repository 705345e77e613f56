"""Made-up views for place retrieval."""

import cv2
import numpy as np


def room(seed):
    """A 320x240 grey view of overlapping boxes."""
    random = np.random.default_rng(seed)
    image = np.full((240, 320), 128, np.uint8)
    for x, y, width, height, grey in random.integers(
        (-20, -20, 10, 10, 20), (320, 240, 60, 60, 235), (120, 5)
    ).tolist():
        cv2.rectangle(image, (x, y), (x + width, y + height), grey, -1)
    return image


def lap(first_seed=0, length=20, shift_px=0):
    return [np.roll(room(first_seed + index), shift_px, axis=1) for index in range(length)]
