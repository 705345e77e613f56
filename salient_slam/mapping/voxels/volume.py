"""Log-odds of voxels, in blocks that exist only where something was seen."""

import itertools
from collections.abc import Callable, Iterator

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


class Volume:
    """Blocks are replaced, never changed, so a copy shares those that it leaves alone."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[int, ...], Array] = {}

    def copy(self) -> "Volume":
        other = Volume()
        other._blocks = dict(self._blocks)
        return other

    def add(self, evidence: Evidence) -> None:
        low, high = evidence.corner.tolist(), (evidence.corner + evidence.values.shape).tolist()
        for overlap in itertools.product(*map(_overlaps, low, high)):
            key, in_block, in_box = zip(*overlap, strict=True)
            if not (part := evidence.values[in_box]).any():
                continue
            news = np.zeros(_UNSEEN_BLOCK.shape, np.int8)
            news[in_block] = part
            touched = np.flatnonzero(news != 0)
            block = self._blocks[key] = self._blocks.get(key, _UNSEEN_BLOCK).copy()
            block.reshape(-1)[touched] = updated(block.take(touched), news.take(touched))

    def indices(self, where: Callable[[Array], Array]) -> Array:
        """(n, 3) int32 of the voxels whose values pass a test."""
        found = [np.empty((0, 3), np.int32)]
        for key, block in sorted(self._blocks.items()):
            inside = np.unravel_index(np.flatnonzero(where(block)), block.shape)
            found.append((np.column_stack(inside) + np.multiply(key, BLOCK)).astype(np.int32))
        return np.concatenate(found)

    def columns(self, low: int, high: int) -> Iterator[tuple[int, int, Array]]:
        """For each stack of blocks, its first x and y index and its layers from low until high."""
        layers = list(_overlaps(low, high))
        for x, y in sorted({key[:2] for key in self._blocks}):
            parts = [self._blocks.get((x, y, z), _UNSEEN_BLOCK)[..., cut] for z, cut, _ in layers]
            yield x * BLOCK, y * BLOCK, np.concatenate(parts, axis=2)


def _overlaps(low: int, high: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis: each block that a span meets, and the overlap in it and in the span."""
    for block in range(low // BLOCK, (high - 1) // BLOCK + 1):
        base = block * BLOCK
        start, end = max(low, base), min(high, base + BLOCK)
        yield block, slice(start - base, end - base), slice(start - low, end - low)
