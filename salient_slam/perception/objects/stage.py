"""The object detector: what was taught, and the search for it in one image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from salient_slam.core.arrays import Image, Part
from salient_slam.core.errors import InputError
from salient_slam.core.records import Detection, Region
from salient_slam.core.schema import setting
from salient_slam.perception.objects import pixels
from salient_slam.perception.objects.appearance import agreement
from salient_slam.perception.objects.matching import (
    MIN_INLIERS,
    Keypoints,
    Placement,
    Template,
    keypoints_in,
    placements,
    transformed,
)
from salient_slam.perception.objects.plain import plain_detection
from salient_slam.perception.objects.view import View, make_view
from salient_slam.perception.objects.votes import WINDOW_PX, Voter

MAX_VOTES = 8
# Larger images are searched as if shrunk to this.
_MAX_SIDE_PX = 1280
# Of the image's longer side: 34 pixels of 640. SIFT verifies nothing smaller.
_SMALLEST_SHARE = 0.053
# SIFT looks this many windows to each side of a vote's centre, in a crop of these sizes.
_CROP_REACH = 0.9
_CROP_PX = (110, 220)
# A vote that has this much of its window in an earlier crop or detection is dealt with.
_COVERED = 0.7
_SAME_OBJECT = 0.6
_FAILED_PLACEMENTS = 4
# SIFT bears about 30 degrees of slant. So few views are also learned foreshortened, by 55 degrees.
_FEW_VIEWS, _FORESHORTENING = 4, 0.57
_TEXTURED_KEYPOINTS = 3 * MIN_INLIERS
_PLAIN_VOTE = 0.4

_VIEW_ROW = np.dtype([("height", "u2"), ("width", "u2"), ("outlined", "?")])


@dataclass(frozen=True)
class ObjectSettings:
    """Detection of taught objects."""

    shared_clusters: bool = setting(
        True, "One set of clusters for all objects. Without it each costs as much as the first."
    )
    alpha: float = setting(
        1.5,
        "A cluster's radius, in mean distances of its members; beyond is background.",
        0.5,
        10.0,
    )
    min_vote: float = setting(
        0.2, "The histogram intersection from which a place is worth checking by SIFT.", 0.0, 1.0
    )
    max_misses: int = setting(
        4, "The search of an image ends when SIFT has found nothing at this many places.", 1, 100
    )


class _Object:
    """The views of one name, and what follows from them."""

    def __init__(self, views: list[View]) -> None:
        self.views = views
        self.coloured = any(pixels.has_colour(view.bgr) for view in views)

    @cached_property
    def templates(self) -> list[Template]:
        slants = [(_FORESHORTENING, 1), (1, _FORESHORTENING)] * (len(self.views) <= _FEW_VIEWS)
        slanted = [view.scaled(*slant) for view in self.views for slant in slants]
        return [Template(view) for view in self.views + slanted]

    @cached_property
    def plain(self) -> bool:
        return all(template.inner_keypoints < _TEXTURED_KEYPOINTS for template in self.templates)


class ObjectDetector:
    """Finds taught objects in grey or BGR images. Models are built at their first use."""

    def __init__(self, settings: ObjectSettings, saved: Part | None = None) -> None:
        self._settings = settings
        self._objects: dict[str, _Object] = {}
        self._voters: dict[tuple[tuple[str, ...], bool], Voter] = {}
        if saved is not None:
            for name, view in _saved_views(saved):
                self._add(name, [view])

    @property
    def names(self) -> list[str]:
        return sorted(self._objects)

    def teach(self, name: str, views: Sequence[Image]) -> None:
        """Add grey, BGR or BGRA pictures to a name. After an InputError none has been added."""
        if not name.strip():
            raise InputError("an object needs a name")
        if not len(views):
            raise InputError(f"there is no picture of '{name}': give at least one")
        labelled = enumerate(views, start=1)
        self._add(name, [make_view(view, f"picture {n} of '{name}'") for n, view in labelled])

    def detect(self, image: Image) -> list[Detection]:
        """Every instance of every object: the verified ones first, and among those the best."""
        bgr = pixels.as_bgr(image)
        colour = pixels.has_colour(bgr)
        voting = [name for name in self.names if colour and self._objects[name].coloured]
        votes = self._votes(bgr, voting, True, max(WINDOW_PX, _SMALLEST_SHARE * max(bgr.shape)))
        votes = [vote for vote in votes if vote.score >= self._settings.min_vote]
        found = self._verify_votes(bgr, votes)
        found += self._search_everywhere(bgr, [name for name in self.names if name not in voting])
        for vote in votes:
            known = self._objects[vote.name]
            if known.plain and vote.score >= _PLAIN_VOTE:
                found += filter(None, [plain_detection(vote, known.views, bgr)])
        return _best_at_each_place(found)

    def votes(self, image: Image, name: str) -> list[Region]:
        """The best peaks of the vote matrix, unverified, down to objects too small for SIFT."""
        if name not in self._objects:
            raise InputError(f"no object called '{name}' has been taught: teach it with a picture")
        bgr = pixels.as_bgr(image)
        colour = pixels.has_colour(bgr) and self._objects[name].coloured
        smallest_px = WINDOW_PX * max(1, max(bgr.shape) / _MAX_SIDE_PX)
        return self._votes(bgr, [name], colour, smallest_px)[:MAX_VOTES]

    def save(self) -> Part:
        """The views alone: all else is rebuilt from them, alike each time."""
        named = [(name, view) for name in self.names for view in self._objects[name].views]
        rows = [(*view.bgra.shape[:2], view.outlined) for _, view in named]
        bgra = [view.bgra.reshape(-1, 4) for _, view in named]
        return {
            "names": np.array([name for name, _ in named], str),
            "views": np.array(rows, _VIEW_ROW),
            "bgra": np.concatenate([np.empty((0, 4), np.uint8), *bgra]),
        }

    def _add(self, name: str, views: Sequence[View]) -> None:
        kept = list(self._objects[name].views) if name in self._objects else []
        for view in views:
            if not any(np.array_equal(view.bgra, other.bgra) for other in kept):
                kept.append(view)
        self._objects[name] = _Object(kept)
        self._voters.clear()

    def _votes(
        self, bgr: Image, names: list[str], colour: bool, smallest_px: float
    ) -> list[Region]:
        shared = self._settings.shared_clusters
        votes = []
        for wanted in filter(None, [names] if shared else [[name] for name in names]):
            group = tuple(self.names if shared else wanted)
            if (group, colour) not in self._voters:
                views = {name: self._objects[name].views for name in group}
                self._voters[group, colour] = Voter(views, self._settings.alpha, colour)
            votes += self._voters[group, colour].votes(bgr, wanted, smallest_px)
        return sorted(votes, key=lambda vote: -vote.score)

    def _verify_votes(self, bgr: Image, votes: list[Region]) -> list[Detection]:
        """Look closely at the best votes, until too many have come to nothing."""
        grey = pixels.as_grey(bgr)
        found: list[Detection] = []
        misses = 0
        while votes and misses < self._settings.max_misses:
            best = votes[0]
            reach = _CROP_REACH * (best.box[2] - best.box[0])
            box = pixels.box_around(np.add(best.centre, [[-reach], [reach]]), grey.shape)
            side = np.sqrt(pixels.area(box))
            seen = keypoints_in(grey, box, np.clip(side, *_CROP_PX) / side)
            inside = [vote for vote in votes if pixels.share_inside(vote.box, box) >= _COVERED]
            names = dict.fromkeys(vote.name for vote in [best, *inside])
            new = [each for name in names for each in self._instances(name, seen, bgr, True)]
            misses += len(_best_at_each_place(found + new)) <= len(found)
            found = _best_at_each_place(found + new)
            votes = [
                vote
                for vote in votes[1:]
                if vote not in inside
                and all(pixels.share_inside(vote.box, each.box) < _COVERED for each in found)
            ]
        return found

    def _search_everywhere(self, bgr: Image, names: list[str]) -> list[Detection]:
        """Without colour the votes say too little to choose where SIFT looks."""
        if not names:
            return []
        height, width = bgr.shape[:2]
        scale = min(1, _MAX_SIDE_PX / max(height, width))
        seen = keypoints_in(pixels.as_grey(bgr), (0, 0, width, height), scale)
        return [each for name in names for each in self._instances(name, seen, bgr, False)]

    def _instances(self, name: str, seen: Keypoints, bgr: Image, colour: bool) -> list[Detection]:
        found: list[Detection] = []
        failures = 0
        for placement in islice(placements(self._objects[name].templates, seen), 8):
            if score := agreement(placement, bgr, colour):
                found.append(_detection(name, placement, score, bgr.shape))
            elif (failures := failures + 1) == _FAILED_PLACEMENTS:
                break
        return found


def _detection(name: str, placement: Placement, score: float, shape: tuple[int, ...]) -> Detection:
    points = np.argwhere(placement.view.mask[::2, ::2])[:, ::-1] * 2
    box = pixels.box_around(transformed(placement.image_from_view, points), shape)
    centre = transformed(placement.image_from_view, points.mean(axis=0, keepdims=True))[0]
    u, v = np.clip(centre, box[:2], np.subtract(box[2:], 1)).tolist()
    return Detection(name, box, (u, v), score, True, placement.inliers)


def _best_at_each_place(detections: list[Detection]) -> list[Detection]:
    kept: list[Detection] = []
    for each in sorted(detections, key=lambda each: (not each.verified, -each.score)):
        if not any(_same_object(each, other) for other in kept):
            kept.append(each)
    return kept


def _same_object(first: Detection, second: Detection) -> bool:
    """Objects of two names may stand before each other, but cannot have the same outline."""
    shares = pixels.share_inside(first.box, second.box), pixels.share_inside(second.box, first.box)
    return (max if first.name == second.name else min)(shares) > _SAME_OBJECT


def _saved_views(saved: Part) -> Iterator[tuple[str, View]]:
    rows = saved["views"]
    ends = np.cumsum(rows["height"].astype(int) * rows["width"])
    for name, row, bgra in zip(
        saved["names"], rows, np.split(saved["bgra"], ends)[:-1], strict=True
    ):
        view = View(bgra.reshape(row["height"], row["width"], 4), bool(row["outlined"]))
        if not view.mask.any():
            raise ValueError(f"a view of '{name}' is empty")
        yield str(name), view
