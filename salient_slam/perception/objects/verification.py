"""A close look at one part of an image: which objects do SIFT and appearance confirm there?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.records import Detection
from salient_slam.perception.objects.appearance import agreement
from salient_slam.perception.objects.crops import Crop
from salient_slam.perception.objects.matching import (
    Keypoints,
    Placement,
    Template,
    hypotheses,
    keypoints_in,
    place,
    transformed,
)
from salient_slam.perception.objects.pixels import (
    area,
    box_around,
    longer_side,
    points_inside,
    share_inside,
)

# A fit to one end of an object is poor at the other. So one that the crop cut is looked at again,
# in a square this much larger than it, unless the first look left no doubt.
_SECOND_LOOK_INLIERS, _SECOND_LOOK_SIZE, _CERTAIN = 5, 1.15, 0.85
# The search for an object ends after this many failed fits; each fit tries this many views.
_FAILURES, _RIVAL_VIEWS = 2, 5
_MOST, _SAME_THING = 0.5, 0.6
_SIDE_AREA, _SIDE_LENGTH = 0.55, 0.75


def verify(
    objects: Mapping[str, Sequence[Template]], bgr: Image, crop: Crop, colour: bool
) -> list[Detection]:
    """The instances of these objects in the crop. With `colour`, their hues must agree too."""
    seen = keypoints_in(bgr, crop.box, crop.scale)
    found = []
    for name, templates in objects.items():
        candidates = list(_candidates(name, templates, seen, bgr, colour))
        best = max(candidates, key=lambda each: len(each.keypoints), default=None)
        if best and len(best.keypoints) >= _SECOND_LOOK_INLIERS and best.score < _CERTAIN:
            whole = Crop.around(best.box, _SECOND_LOOK_SIZE * longer_side(best.box) + 1, bgr.shape)
            if not crop.shows(whole.box):
                again = keypoints_in(bgr, whole.box, whole.scale)
                candidates += _candidates(name, templates, again, bgr, colour)
        found += [each for each in candidates if each.score]
    return found


def one_each(detections: Sequence[Detection]) -> list[Detection]:
    """The best detection of each thing: the verified ones first, and among those the best."""
    kept: list[Detection] = []
    for each in sorted(detections, key=lambda each: (not each.verified, -each.score)):
        index = next((n for n, other in enumerate(kept) if _same_thing(each, other)), None)
        if index is None:
            kept.append(each)
        elif each.verified and _is_side_of(kept[index], each):
            kept[index] = replace(each, score=kept[index].score)
    return kept


def _same_thing(first: Detection, second: Detection) -> bool:
    shares = share_inside(first.box, second.box), share_inside(second.box, first.box)
    if first.name != second.name:
        # They may stand before each other, but cannot have the same outline.
        return min(shares) > _SAME_THING
    shared = max(*shares, points_inside(first.keypoints, second.box))
    return shared > _SAME_THING or _is_side_of(first, second) or _is_side_of(second, first)


def _is_side_of(side: Detection, front: Detection) -> bool:
    """A view of a box's narrow side may match beside a view of its front."""
    return (
        side.name == front.name
        and share_inside(side.box, front.box) > 0
        and area(side.box) < _SIDE_AREA * area(front.box)
        and longer_side(side.box) > _SIDE_LENGTH * longer_side(front.box)
    )


def _candidates(
    name: str, templates: Sequence[Template], seen: Keypoints, bgr: Image, colour: bool
) -> Iterator[Detection]:
    """One for each place where matches gather; its score is zero if appearance refutes it."""
    pending, failures = hypotheses(templates, seen), 0
    while pending and failures < _FAILURES:
        # Neighbouring views explain the same matches; the one that looks best gives the box.
        box = box_around(pending[0].seen.pixels, bgr.shape)
        others = [each for each in pending[1:] if points_inside(each.seen.pixels, box) > _MOST]
        rivals = [pending[0], *others][:_RIVAL_VIEWS]
        pending = [each for each in pending if each not in rivals]
        placed = filter(None, (place(each, seen) for each in rivals))
        scored = [_detection(name, each, agreement(each, bgr, colour), bgr) for each in placed]
        best = max(scored, key=lambda each: (each.score, len(each.keypoints)), default=None)
        if best:
            yield best
        if best and best.score:
            pending = [h for h in pending if points_inside(h.seen.pixels, best.box) <= _MOST]
        else:
            failures += 1


def _detection(name: str, placement: Placement, score: float, bgr: Image) -> Detection:
    points = placement.view.outline
    box = box_around(transformed(placement.image_from_view, points), bgr.shape)
    centre = transformed(placement.image_from_view, placement.view.centre[None])[0]
    u, v = np.clip(centre, box[:2], np.subtract(box[2:], 1)).tolist()
    return Detection(name, box, (u, v), score, True, placement.inliers)
