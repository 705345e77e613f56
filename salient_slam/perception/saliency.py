"""Entropy saliency: the parts of an image that are worth describing as landmarks."""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Region
from salient_slam.core.schema import setting


@dataclass(frozen=True)
class SaliencySettings:
    """Entropy saliency."""

    max_regions: int = setting(12, "The most regions reported for one image.", low=1, high=1000)


class EntropySaliency:
    """HSV entropy, similarity saliency, 2-means, rectangles."""

    def __init__(self, settings: SaliencySettings) -> None:
        self._settings = settings

    def saliency_map(self, image: Image) -> Array:
        """Saliency in [0, 1], at the working resolution."""
        scale = min(1.0, (4800 / (image.shape[0] * image.shape[1])) ** 0.5)
        size = [max(1, round(side * scale)) for side in image.shape[1::-1]]
        small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        if small.ndim == 2:
            small = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
        hsv = cv2.cvtColor(small, cv2.COLOR_BGR2HSV_FULL)
        hsv[..., 0] *= hsv[..., 1] > 40
        one_hot = (hsv[..., None] // 16 == np.arange(16)).reshape(*hsv.shape[:2], -1)
        share = cv2.blur(one_hot.astype(np.float32), (6, 6))
        entropy = -(share * np.log2(share + 1e-6)).sum(axis=2)
        return np.clip(entropy / 8, 0, 1)

    def regions(self, image: Image) -> list[Region]:
        """The salient rectangles, best first."""
        saliency = self.saliency_map(image)
        level, _ = cv2.threshold((saliency * 255).astype(np.uint8), 0, 1, cv2.THRESH_OTSU)
        mask = (saliency > max(level / 255, 0.25)).astype(np.uint8)
        _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
        sx, sy = image.shape[1] / mask.shape[1], image.shape[0] / mask.shape[0]
        found = []
        for label, (x, y, w, h, area) in enumerate(stats.tolist()):
            if label and area >= 9:
                box = round(x * sx), round(y * sy), round((x + w) * sx), round((y + h) * sy)
                centre = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
                found.append(Region(box, centre, float(saliency[labels == label].sum())))
        return sorted(found, key=lambda region: -region.score)[: self._settings.max_regions]
