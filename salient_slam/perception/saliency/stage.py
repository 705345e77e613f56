"""Entropy saliency: the parts of an image that are worth describing as landmarks.

After Y.-J. Lee and J.-B. Song, Advanced Robotics 24 (2010) 1595-1613; see docs/saliency.md.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Region
from salient_slam.core.schema import setting
from salient_slam.perception.saliency.channels import split_channels
from salient_slam.perception.saliency.entropy import (
    combined_entropy,
    feature_candidates,
    texture_map,
)
from salient_slam.perception.saliency.segments import Segment, segment
from salient_slam.perception.saliency.similarity import similarity_saliency

REACH_CELLS = 8
"""Saliency ends this far from texture: the similarity neighbourhood, and its blur."""


@dataclass(frozen=True)
class SaliencySettings:
    """Which parts of an image count as salient regions."""

    min_saliency: float = setting(
        0.3,
        "Nothing below this many bits is salient. Lower it in plain rooms.",
        low=0.0,
        high=10.0,
        live=True,
    )
    max_area: float = setting(
        0.45,
        "The share of the image at which salient parts stop joining.",
        low=0.0,
        high=1.0,
        live=True,
    )
    max_regions: int = setting(
        12, "The most regions reported for one image.", low=1, high=1000, live=True
    )


class EntropySaliency:
    """Finds pictures, shelves and other richly patterned things in grey or BGR images.

    Maps are float32, in bits, and cover the whole image with about 80x60 square cells.
    """

    def __init__(self, settings: SaliencySettings) -> None:
        self._settings = settings

    def entropy_map(self, image: Image) -> Array:
        """The combined entropy of hue, saturation and value."""
        return combined_entropy(split_channels(image))

    def saliency_map(self, image: Image) -> Array:
        """High on cells of high entropy and on the uniform patches among them."""
        channels = split_channels(image)
        texture = texture_map(channels)
        saliency = np.zeros_like(texture)
        if texture.any():
            # Indoors much of a view is bare wall and floor, which need no more work.
            part = _within_reach(texture)
            textured = channels.crop(part)
            candidates = feature_candidates(combined_entropy(textured), texture[part])
            saliency[part] = similarity_saliency(textured, candidates)
        return saliency

    def regions(self, image: Image) -> list[Region]:
        """Salient rectangles, best first. The score is a region's share of all saliency."""
        saliency = self.saliency_map(image)
        segments = segment(saliency, self._settings.min_saliency, self._settings.max_area)
        return [_region(found, saliency, image) for found in segments[: self._settings.max_regions]]


def _within_reach(texture: Array) -> tuple[slice, slice]:
    x, y, width, height = cv2.boundingRect((texture > 0).astype(np.uint8))
    rows = slice(max(y - REACH_CELLS, 0), y + height + REACH_CELLS)
    columns = slice(max(x - REACH_CELLS, 0), x + width + REACH_CELLS)
    return rows, columns


def _region(found: Segment, saliency: Array, image: Image) -> Region:
    size = np.array(image.shape[1::-1])
    corners = np.reshape(found.box, (2, 2)) * size / saliency.shape[::-1]
    x0, y0, x1, y1 = np.rint(np.clip(corners, 0, size)).astype(int).ravel().tolist()
    centre = (x0 + x1) / 2, (y0 + y1) / 2
    return Region((x0, y0, x1, y1), centre, found.mass / float(saliency.sum()))
