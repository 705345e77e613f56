"""Finding an object by its colours and shape, where it shows too little print for SIFT."""

from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.records import Detection
from salient_slam.perception.objects.alignment import Fits, Pyramid, aligned
from salient_slam.perception.objects.colour_planes import white_balanced
from salient_slam.perception.objects.evidence import evidence
from salient_slam.perception.objects.layout import Layouts
from salient_slam.perception.objects.pixels import at_most, box_around, share_inside
from salient_slam.perception.objects.silhouette import Drawing, Silhouette
from salient_slam.perception.objects.view import ObjectView

_IMAGE_PX = 640
# Of the image's longer side. Anything smaller shows too little of its shape.
_SMALLEST_RADIUS = 0.07
_POSES, _PROMISING, _BEST = 100, 40, 10
# The reach of each step of alignment, in pixels of the canvas.
_ROUGH_PX, _FINE_PX = (6, 5, 4), (3, 2.5, 2, 1.5)
# Alignment sticks to the nearest edges. So it starts again from these shifts and sizes.
_RESTARTS = np.array([(0.07, 1), (-0.07, 1), (0.07j, 1), (-0.07j, 1), (0, 1.12), (0, 0.9)])
_MIN_EVIDENCE = 0.5
_SAME_THING = 0.4


class ShapeModel:
    """The views of one object, ready for a search over place, size and turn."""

    def __init__(self, name: str, views: Sequence[ObjectView], hue_rad: float) -> None:
        self._name, self._hue_rad = name, hue_rad
        drawings = [Drawing.of(view, hue_rad) for view in views]
        self._layouts = Layouts(drawings, hue_rad)
        self._silhouettes = Silhouette.stacked([Silhouette.of(each) for each in drawings])

    def detect(self, bgr: Image) -> list[Detection]:
        """Unverified, as another product may have the same colours and shape."""
        small = white_balanced(at_most(bgr, _IMAGE_PX))
        views, middles, radii = self._layouts.search(
            small, _SMALLEST_RADIUS * max(small.shape), _POSES
        )
        if not len(views):
            return []
        pyramid = Pyramid(small, self._hue_rad)
        fits = _refined(Fits.at(self._silhouettes[views], middles, radii), pyramid)
        scores = evidence(fits, pyramid)
        found: list[Detection] = []
        for index in np.argsort(-scores)[: np.count_nonzero(scores >= _MIN_EVIDENCE)]:
            one = self._detection(fits[[index]], scores[index], len(bgr) / len(small), bgr.shape)
            if not any(_overlap(one, other) for other in found):
                found.append(one)
        return found

    def _detection(
        self, fit: Fits, strength: float, scale: float, shape: tuple[int, ...]
    ) -> Detection:
        edges, surface = (
            scale * (fit.placed(places)[0] + (0.5 + 0.5j))
            for places in (fit.silhouettes.edges, fit.silhouettes.surface)
        )
        box = box_around(np.column_stack([edges.real, edges.imag]), shape)
        centre = surface.real.mean() - 0.5, surface.imag.mean() - 0.5
        u, v = np.clip(centre, box[:2], np.subtract(box[2:], 1)).tolist()
        score = float(1 - np.exp(-strength))
        return Detection(self._name, box, (u, v), score, False, np.empty((0, 2)))


def _refined(fits: Fits, pyramid: Pyramid) -> Fits:
    """Align all roughly, the promising ones finely, and the best again from poses nearby."""
    fits = _best(aligned(fits, pyramid, _ROUGH_PX), pyramid, _PROMISING)
    fits = _best(aligned(fits, pyramid, _FINE_PX), pyramid, _BEST)
    return fits.joined(aligned(fits.moved(*_RESTARTS.T), pyramid, _ROUGH_PX[1:] + _FINE_PX))


def _best(fits: Fits, pyramid: Pyramid, count: int) -> Fits:
    return fits[np.argsort(-evidence(fits, pyramid), kind="stable")[:count]]


def _overlap(one: Detection, other: Detection) -> bool:
    return max(share_inside(one.box, other.box), share_inside(other.box, one.box)) > _SAME_THING
