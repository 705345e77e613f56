"""The stamps in a saved map: all arrays named `*stamps`, and all fields named `*stamp`."""

import math
from collections.abc import Iterator

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.parts import Parts


def stamp_columns(parts: Parts) -> Iterator[tuple[str, Array]]:
    """Views, each with the name of its array."""
    for part in parts.values():
        for name, array in part.items():
            fields = [array[field] for field in array.dtype.names or () if field.endswith("stamp")]
            for column in fields or ([array] if name.endswith("stamps") else []):
                yield name, column


def stamp_range(parts: Parts) -> tuple[float, float]:
    finite = np.concatenate([[], *(one[np.isfinite(one)] for _, one in stamp_columns(parts))])
    return float(finite.min(initial=math.inf)), float(finite.max(initial=-math.inf))


def shift_stamps(parts: Parts, shift_s: float) -> None:
    for _, column in stamp_columns(parts):
        column += shift_s
