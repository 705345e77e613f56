"""One object's shape model: a coarse search, rounds of alignment, and the fits that last."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Detection
from salient_slam.perception.objects.pixels import at_most, box_around, share_inside
from salient_slam.perception.objects.shape.alignment import Fits, Pyramid, aligned
from salient_slam.perception.objects.shape.colour_planes import main_hue, white_balanced
from salient_slam.perception.objects.shape.evidence import evidence
from salient_slam.perception.objects.shape.layout import Layouts
from salient_slam.perception.objects.shape.silhouette import Drawing, Silhouette
from salient_slam.perception.objects.simulated_views import mirrored, turned
from salient_slam.perception.objects.view import ObjectView

_IMAGE_PX, _LEAST_SIDE_PX = 640, 32
_POSES = 100
# Of the most vivid colour in the image. Where the main hue is weaker, nothing is sought.
_LEAST_TINT = 0.35
# Alignment sticks to the nearest edges. So it starts again from these shifts and sizes.
_RESTARTS = np.array([(0, 1), (0.07, 1), (-0.07, 1), (0.07j, 1), (-0.07j, 1), (0, 1.12), (0, 0.9)])
_SAME_THING = 0.25


class _Round(NamedTuple):
    """Of alignment. Each passes fewer fits to the next, and the last passes the detections."""

    restarts: bool
    reaches_px: tuple[float, ...]
    kept: int
    min_evidence: float


_ROUNDS = (
    _Round(False, (6, 5, 4), 40, 0.08),
    _Round(False, (3, 2.5, 2, 1.5), 10, 0.2),
    _Round(True, (5, 4, 3, 2.5, 2, 1.5), 70, 0.5),
)


class ShapeModel:
    """The views of one object, ready for a search over place, size and turn."""

    def __init__(self, name: str, drawings: Sequence[Drawing], hue_rad: float) -> None:
        self._name, self._hue_rad = name, hue_rad
        self._layouts = Layouts(drawings, hue_rad)
        self._silhouettes = Silhouette.stacked([Silhouette.of(each) for each in drawings])

    def detect(self, bgr: Image) -> list[Detection]:
        """Unverified, as another product may have the same colours and shape."""
        small = white_balanced(at_most(bgr, _IMAGE_PX))
        if min(small.shape[:2]) < _LEAST_SIDE_PX:
            return []
        pyramid = Pyramid(small, self._hue_rad)
        views, middles, radii = self._layouts.search(small, _LEAST_TINT * pyramid.vividness, _POSES)
        fits, scores = _refined(Fits.at(self._silhouettes[views], middles, radii), pyramid)
        found: list[Detection] = []
        for index, strength in enumerate(scores):
            one = self._detection(
                fits[[index]], strength, max(bgr.shape) / max(small.shape), bgr.shape
            )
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


def shape_model(name: str, views: Sequence[ObjectView]) -> ShapeModel | None:
    """None for an object without an outline of its own, or without a vivid colour."""
    shaped = [view for view in views if view.is_shaped]
    if not shaped or (hue_rad := main_hue(shaped)) is None:
        return None
    drawings = [Drawing.of(view, hue_rad) for view in shaped]
    if not any(each.shows_hue for each in drawings):
        return None
    drawings += [Drawing.of(view, hue_rad) for view in turned(views) + mirrored(views)]
    return ShapeModel(name, [each for each in drawings if each.shows_hue], hue_rad)


def _refined(fits: Fits, pyramid: Pyramid) -> tuple[Fits, Array]:
    """The fits that pass every round, best first, and their evidence."""
    scores = np.empty(0)
    for each in _ROUNDS:
        if not len(fits.warps):
            break
        fits = aligned(
            fits.moved(*_RESTARTS.T) if each.restarts else fits, pyramid, each.reaches_px
        )
        scores = evidence(fits, pyramid)
        best = np.argsort(-scores, kind="stable")[: each.kept]
        best = best[scores[best] >= each.min_evidence]
        fits, scores = fits[best], scores[best]
    return fits, scores


def _overlap(one: Detection, other: Detection) -> bool:
    return max(share_inside(one.box, other.box), share_inside(other.box, one.box)) > _SAME_THING
