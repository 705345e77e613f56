"""Log-odds of voxels, in blocks that exist only where something was seen."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.mapping.voxels.evidence import SHADOW, Evidence

BLOCK = 32
UNKNOWN, HIDDEN = -128, SHADOW
# The clamps let the three views that a standing robot keeps change a voxel's state.
LOWEST, HIGHEST = -12, 26
OCCUPIED_FROM = 15
"""More than any one hit gives, so that a passer-by leaves no trail."""

_UNSEEN_BLOCK = np.full((BLOCK, BLOCK, BLOCK), UNKNOWN, np.int8)


def is_occupied(values: Array) -> Array:
    return values >= OCCUPIED_FROM


def is_free(values: Array) -> Array:
    return (values < 0) & (values > HIDDEN)


def updated(values: Array, evidence: Array) -> Array:
    """Bayes' rule for what is measured, and the paper's minimum (12) for what is only supposed.

    A shadow might be solid, so any measurement lowers it, and it never raises a measurement.
    """
    is_measured = values > HIDDEN
    summed = np.clip(values * is_measured + evidence.astype(np.int16), LOWEST, HIGHEST)
    return np.where(evidence == SHADOW, np.maximum(values, HIDDEN), summed)


_BYTES = np.arange(256, dtype=np.uint8).view(np.int8)
_UPDATED = updated(_BYTES[:, None], _BYTES).astype(np.int8).ravel()
"""By the byte of a value and the byte of its evidence."""


@dataclass(frozen=True, eq=False)
class _Block:
    key: tuple[int, ...]
    values: Array

    def indices(self, where: Callable[[Array], Array]) -> Array:
        inside = np.unravel_index(np.flatnonzero(where(self.values)), self.values.shape)
        return (np.column_stack(inside) + np.multiply(self.key, BLOCK)).astype(np.int32)

    @cached_property
    def occupied(self) -> Array:
        return self.indices(is_occupied)


class Volume:
    """Blocks are replaced, never changed, so a copy shares those that it leaves alone."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[int, ...], _Block] = {}

    def copy(self) -> "Volume":
        other = Volume()
        other._blocks = dict(self._blocks)
        return other

    def add(self, evidence: Evidence) -> None:
        low, high = evidence.corner.tolist(), (evidence.corner + evidence.values.shape).tolist()
        for overlap in itertools.product(*map(_overlaps, low, high)):
            key, in_block, in_box = zip(*overlap, strict=True)
            news = np.zeros(_UNSEEN_BLOCK.shape, np.int8)
            news[in_block] = evidence.values[in_box]
            if not len(touched := np.flatnonzero(news != 0)):
                continue
            values = self._values(key).copy()
            old, new = (one.view(np.uint8).take(touched) for one in (values, news))
            values.reshape(-1)[touched] = _UPDATED.take(old.astype(np.intp) * len(_BYTES) + new)
            self._blocks[key] = _Block(key, values)

    def indices(self, where: Callable[[Array], Array]) -> Array:
        """(n, 3) int32 of the voxels whose values pass a test."""
        return self._gathered(lambda block: block.indices(where))

    def occupied(self) -> Array:
        """As `indices(is_occupied)`, but only blocks that have changed are searched."""
        return self._gathered(lambda block: block.occupied)

    def columns(self, low: int, high: int) -> Iterator[tuple[int, int, Array]]:
        """For each stack of blocks, its first x and y index and its layers from low until high."""
        layers = list(_overlaps(low, high))
        for x, y in sorted({key[:2] for key in self._blocks}):
            parts = [self._values((x, y, z))[..., cut] for z, cut, _ in layers]
            yield x * BLOCK, y * BLOCK, np.concatenate(parts, axis=2)

    def _values(self, key: tuple[int, ...]) -> Array:
        return self._blocks[key].values if key in self._blocks else _UNSEEN_BLOCK

    def _gathered(self, indices_of: Callable[[_Block], Array]) -> Array:
        found = (indices_of(self._blocks[key]) for key in sorted(self._blocks))
        return np.concatenate([np.empty((0, 3), np.int32), *found])


def _overlaps(low: int, high: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis: each block that a span meets, and the overlap in it and in the span."""
    for block in range(low // BLOCK, (high - 1) // BLOCK + 1):
        base = block * BLOCK
        start, end = max(low, base), min(high, base + BLOCK)
        yield block, slice(start - base, end - base), slice(start - low, end - low)
