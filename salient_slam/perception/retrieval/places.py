"""The remembered places, the order they were driven in, and their saved form."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.errors import InputError
from salient_slam.perception.retrieval.index import WordIndex
from salient_slam.perception.retrieval.view import DESCRIPTOR_BYTES, THUMBNAIL_SIZE, PlaceDescriptor

# How many places the robot may pass between two frames: it need not keep the earlier pace.
_STEPS_AHEAD = 3

_LAYOUT: dict[str, tuple[str, tuple[int, ...]]] = {
    "stamps": ("f8", ()),
    "thumbnails": ("u1", THUMBNAIL_SIZE[::-1]),
    "feature_counts": ("u2", ()),
    "pixels": ("u2", (2,)),
    "descriptors": ("u1", (DESCRIPTOR_BYTES,)),
    "links": ("u4", (2,)),
}
"""Each saved array's type and the shape of one of its rows."""


class PlaceDatabase:
    """Views numbered from zero. A link from one to another says the robot drove that way."""

    def __init__(self, saved: Part | None = None) -> None:
        self.stamps: list[float] = []
        self.views: list[PlaceDescriptor] = []
        self.index = WordIndex()
        self._after: defaultdict[int, set[int]] = defaultdict(set)
        self._before: defaultdict[int, set[int]] = defaultdict(set)
        if saved is not None:
            self._load(saved)

    def add(self, stamp: float, view: PlaceDescriptor) -> int:
        self.stamps.append(stamp)
        self.views.append(view)
        self.index.add(view.descriptors)
        return len(self.views) - 1

    def link(self, source: int, target: int) -> None:
        if source != target:
            self._after[source].add(target)
            self._before[target].add(source)

    def next_after(self, place: int) -> int:
        """The place that first followed this one, or itself at the end of a route."""
        return min((other for other in self._after[place] if other > place), default=place)

    def within_reach(self, place: int) -> set[int]:
        """Where a robot at this place may be one frame later."""
        reached = {place}
        for _ in range(_STEPS_AHEAD):
            reached = reached.union(*(self._after[other] for other in reached))
        return reached | self._before[place]

    def between(self, first: int, last: int, max_steps: int, among: int) -> set[int]:
        """The places on short ways from one to the other, of those numbered below `among`."""
        onward = _steps(self._after, first, max_steps, among)
        back = _steps(self._before, last, max_steps, among)
        on_way = {p for p in onward.keys() & back.keys() if onward[p] + back[p] <= max_steps}
        return on_way - {first, last}

    def save(self, without: Collection[int] = ()) -> Part:
        kept = [place for place in range(len(self.views)) if place not in without]
        numbers, views = {place: i for i, place in enumerate(kept)}, [self.views[p] for p in kept]
        links = ((a, b) for a in kept for b in sorted(self._after[a]) if b in numbers)
        rows: dict[str, list[object]] = {
            "stamps": [self.stamps[place] for place in kept],
            "thumbnails": [view.thumbnail for view in views],
            "feature_counts": [len(view.pixels) for view in views],
            "pixels": [view.pixels for view in views],
            "descriptors": [view.descriptors for view in views],
            "links": [(numbers[a], numbers[b]) for a, b in links],
        }
        return {name: _joined(rows[name], *_LAYOUT[name]) for name in _LAYOUT}

    def _load(self, saved: Part) -> None:
        if fault := _fault(saved):
            raise InputError(f"the saved places cannot be used, as {fault}: make the map again")
        ends = np.cumsum(saved["feature_counts"], dtype=int)
        pixels = np.split(saved["pixels"].astype(np.float32), ends)
        descriptors = np.split(saved["descriptors"], ends)
        for place, stamp in enumerate(saved["stamps"].tolist()):
            self.add(
                stamp,
                PlaceDescriptor(pixels[place], descriptors[place], saved["thumbnails"][place]),
            )
        for source, target in saved["links"].tolist():
            self.link(source, target)


def _steps(links: Mapping[int, set[int]], start: int, most: int, among: int) -> dict[int, int]:
    steps, front = {start: 0}, {start}
    for count in range(1, most + 1):
        front = {b for a in front for b in links[a] if b < among} - steps.keys()
        steps |= dict.fromkeys(front, count)
    return steps


def _joined(pieces: list[object], dtype: str, row: tuple[int, ...]) -> Array:
    arrays = [np.asarray(piece, dtype).reshape(-1, *row) for piece in pieces]
    return np.concatenate([np.empty((0, *row), dtype), *arrays])


def _fault(saved: Part) -> str | None:
    for name, (dtype, row) in _LAYOUT.items():
        if name not in saved:
            return f"'{name}' is missing"
        found = saved[name]
        if found.dtype != dtype or found.ndim == 0 or found.shape[1:] != row:
            wanted = f"{np.dtype(dtype)} in rows of shape {row}"
            return f"'{name}' is {found.dtype} of shape {found.shape}, not {wanted}"
    places, features = len(saved["stamps"]), int(saved["feature_counts"].sum())
    lengths = {
        "thumbnails": places,
        "feature_counts": places,
        "pixels": features,
        "descriptors": features,
    }
    for name, length in lengths.items():
        if len(saved[name]) != length:
            return f"'{name}' has {len(saved[name])} rows, not {length}"
    if not np.isfinite(saved["stamps"]).all():
        return "'stamps' is not finite"
    if (saved["links"] >= places).any():
        return "'links' names a place that is not there"
    return None
