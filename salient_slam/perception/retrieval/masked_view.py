"""A view with the static parts of the image taken out, ready to be compared."""

from functools import cached_property

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.retrieval.view import (
    FULL_CONTRAST,
    SIZE,
    THUMBNAIL_SIZE,
    PlaceDescriptor,
    log_level,
)

_FEW_FEATURES = 15
# RMS of the pattern. A plain wall under uneven light stays below it.
_BLANK_PATTERN = 0.12
# In thumbnail pixels. A feature describes its surroundings, so it must keep clear of the mask.
_FEATURE_PATCH = np.ones((3, 3), np.uint8)


class MaskedView:
    """Places are kept whole and masked when compared, so they gain from what is learnt later."""

    def __init__(self, view: PlaceDescriptor, valid: Array) -> None:
        self.whole, self.valid = view, valid
        self.pixels, self.descriptors = view.pixels, view.descriptors
        if not valid.all():
            clear = cv2.erode(valid.astype(np.uint8), _FEATURE_PATCH)
            columns, rows = view.pixels.T.astype(int) // (SIZE[0] // THUMBNAIL_SIZE[0])
            kept = np.flatnonzero(clear.take(rows * THUMBNAIL_SIZE[0] + columns, mode="clip"))
            self.pixels, self.descriptors = (
                view.pixels.take(kept, 0),
                view.descriptors.take(kept, 0),
            )

    @cached_property
    def pattern(self) -> Array:
        """Where the thumbnail is lighter or darker than its surroundings: -1 to 1, 0 if masked."""
        weight = self.valid.astype(np.float32)
        level = log_level(self.whole.thumbnail) * weight
        # Normalised convolution: masked pixels are no part of anything's surroundings.
        near = cv2.GaussianBlur(level, (5, 5), 0) / (cv2.GaussianBlur(weight, (5, 5), 0) + 1e-9)
        around = cv2.blur(level, (11, 11)) / (cv2.blur(weight, (11, 11)) + 1e-9)
        return np.tanh((near - around) / FULL_CONTRAST) * weight

    def is_bare(self) -> bool:
        """True if there are too few features to go by."""
        return len(self.pixels) < _FEW_FEATURES

    def is_blank(self) -> bool:
        """True of a plain wall or a covered lens, which could be anywhere."""
        return bool(self.pattern[self.valid].std() < _BLANK_PATTERN)
