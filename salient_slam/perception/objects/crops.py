"""Where SIFT looks. It costs by the pixel, so the best votes share a budget of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salient_slam.core.records import Region
from salient_slam.perception.objects.pixels import Box, area, box_around, share_inside, union

# A vote often falls on a part of its object. A crop is this much larger than the vote's window,
# and no less than this share of the image's longer side.
_WINDOWS, _LEAST_SHARE = 1.6, 0.23
# An object is shrunk to this size, in which SIFT finds enough.
_OBJECT_PX = 260
# Two crops become one if that costs no more than this, as an object may lie across both.
_MERGED_COST = 1.15
_INSIDE, _VISIBLE_PX = 0.8, 28


@dataclass(frozen=True)
class Crop:
    """A part of the image, and the factor by which it is resized."""

    box: Box
    scale: float

    @classmethod
    def around(cls, box: Box, side: float, shape: tuple[int, ...]) -> "Crop":
        """A square of this side with the box's centre, cut to the image."""
        centre = np.add(box[:2], box[2:]) / 2
        square = box_around(np.array([centre - side / 2, centre + side / 2]), shape)
        return cls(square, min(1.0, _OBJECT_PX / side))

    @cached_property
    def cost(self) -> float:
        return area(self.box) * self.scale**2

    def shows(self, box: Box) -> bool:
        """Is most of the box inside, and still large enough for SIFT?"""
        large_enough = self.scale == 1 or self.scale * area(box) ** 0.5 >= _VISIBLE_PX
        return bool(large_enough and share_inside(box, self.box) >= _INSIDE)


def plan_crops(votes: Sequence[Region], shape: tuple[int, ...], budget_px: float) -> list[Crop]:
    """Crops for the votes in their order: always for the first, then until the budget is spent."""
    crops: list[Crop] = []
    for vote in votes:
        side = max(_WINDOWS * (vote.box[2] - vote.box[0]), _LEAST_SHARE * max(shape))
        extended = _with(crops, Crop.around(vote.box, side, shape))
        if not crops or sum(crop.cost for crop in extended) <= budget_px:
            crops = extended
    return crops


def _with(crops: list[Crop], new: Crop) -> list[Crop]:
    for crop in crops:
        merged = Crop(union(crop.box, new.box), max(crop.scale, new.scale))
        if merged.cost <= _MERGED_COST * (crop.cost + new.cost):
            return _with([other for other in crops if other is not crop], merged)
    return [*crops, new]
