"""Pictures of what a stage saw."""

from collections.abc import Sequence

import cv2

from salient_slam.core.arrays import Image
from salient_slam.core.records import Region


def draw_regions(image: Image, regions: Sequence[Region]) -> Image:
    """A BGR copy of the image with a box around each region."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    for region in regions:
        x0, y0, x1, y1 = region.box
        cv2.rectangle(canvas, (x0, y0), (x1 - 1, y1 - 1), (0, 255, 255), 2)
    return canvas
