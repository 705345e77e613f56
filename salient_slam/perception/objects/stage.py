"""The object detector: what was taught, and the search for it in one image."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Image, Part
from salient_slam.core.errors import InputError
from salient_slam.core.records import Detection, Region
from salient_slam.core.schema import setting
from salient_slam.perception.objects import pixels
from salient_slam.perception.objects.crops import Crop, plan_crops
from salient_slam.perception.objects.matching import MIN_INLIERS, Template
from salient_slam.perception.objects.plain import plain_detection
from salient_slam.perception.objects.shape.model import ShapeModel, shape_model
from salient_slam.perception.objects.simulated_views import slanted, turned
from salient_slam.perception.objects.verification import one_each, verify
from salient_slam.perception.objects.view import ObjectView, make_view
from salient_slam.perception.objects.votes import WINDOW_PX, Voter

MAX_VOTES = 8
# Larger images are searched as if shrunk to this.
_MAX_SIDE_PX = 1280
# Of the image's longer side: 34 pixels of 640. SIFT verifies nothing smaller.
_SMALLEST_SHARE = 0.053
# A vote that has this much of its window in a detection is explained by it.
_COVERED = 0.7
_PIXELS_PER_FIND = 25_000
# About a third of a view's keypoints are found again.
_TEXTURED_KEYPOINTS = 3 * MIN_INLIERS
# With nothing to verify it, a plain object needs a vote that clutter seldom earns.
_PLAIN_VOTE = 0.35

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
        0.05, "The vote from which a place is worth checking by SIFT.", 0.0, 1.0, live=True
    )
    sift_pixels: int = setting(
        130_000,
        "How many pixels around an image's best votes SIFT looks at.",
        10_000,
        10_000_000,
        live=True,
    )


class _Object:
    """The views of one name, and what follows from them."""

    def __init__(self, name: str, views: list[ObjectView]) -> None:
        self._name, self.views = name, views
        self.coloured = any(pixels.has_colour(view.bgr) for view in views)

    @cached_property
    def templates(self) -> list[Template]:
        return [Template(view) for view in self.views + slanted(self.views) + turned(self.views)]

    @cached_property
    def shape(self) -> ShapeModel | None:
        return shape_model(self._name, self.views)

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
        found += self._match_shapes(bgr, voting, found)
        for vote in votes:
            known = self._objects[vote.name]
            if known.plain and vote.score >= _PLAIN_VOTE:
                found += filter(None, [plain_detection(vote, known.views, bgr)])
        return one_each(found)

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

    def _add(self, name: str, views: Sequence[ObjectView]) -> None:
        kept = list(self._objects[name].views) if name in self._objects else []
        for view in views:
            if not any(np.array_equal(view.bgra, other.bgra) for other in kept):
                kept.append(view)
        self._objects[name] = _Object(name, kept)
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
        """Verify the best votes by SIFT. Each detection adds budget, as there may be more."""
        found: list[Detection] = []
        budget_px = self._settings.sift_pixels
        votes = _in_turns(votes)
        while votes and budget_px > 0:
            known = len(found)
            for crop in plan_crops(votes, bgr.shape, budget_px):
                shown = [vote for vote in votes if crop.shows(vote.box)]
                templates = {vote.name: self._objects[vote.name].templates for vote in shown}
                found = one_each(found + verify(templates, bgr, crop, True))
                votes = [v for v in votes if v not in shown and not _explained(v, found)]
            budget_px = _PIXELS_PER_FIND * (len(found) - known)
        return found

    def _match_shapes(
        self, bgr: Image, names: list[str], verified: list[Detection]
    ) -> list[Detection]:
        """This costs more than SIFT, so it is only for the objects that SIFT did not find."""
        missing = [name for name in names if all(name != each.name for each in verified)]
        models = filter(None, (self._objects[name].shape for name in missing))
        return [each for model in models for each in model.detect(bgr)]

    def _search_everywhere(self, bgr: Image, names: list[str]) -> list[Detection]:
        """Without colour the votes say too little to choose where SIFT looks."""
        if not names:
            return []
        templates = {name: self._objects[name].templates for name in names}
        crop = Crop((0, 0, bgr.shape[1], bgr.shape[0]), min(1, _MAX_SIDE_PX / max(bgr.shape)))
        return verify(templates, bgr, crop, False)


def _in_turns(votes: list[Region]) -> list[Region]:
    """Each object's best, then each one's second: some objects get good votes everywhere."""
    ranks = [sum(vote.name == other.name for other in votes[:n]) for n, vote in enumerate(votes)]
    return [votes[n] for n in np.argsort(ranks, kind="stable")]


def _explained(vote: Region, found: list[Detection]) -> bool:
    return any(pixels.share_inside(vote.box, each.box) >= _COVERED for each in found)


def _saved_views(saved: Part) -> Iterator[tuple[str, ObjectView]]:
    rows = saved["views"]
    ends = np.cumsum(rows["height"].astype(int) * rows["width"])
    for name, row, bgra in zip(
        saved["names"], rows, np.split(saved["bgra"], ends)[:-1], strict=True
    ):
        view = ObjectView(bgra.reshape(row["height"], row["width"], 4), bool(row["outlined"]))
        if not view.mask.any():
            raise ValueError(f"a view of '{name}' is empty")
        yield str(name), view
