"""Restores stages from a saved map, which holds one part (a set of arrays) for each."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Protocol, TypeAlias, TypeVar

from salient_slam.core.arrays import Array, Part
from salient_slam.core.errors import InputError

Parts: TypeAlias = Mapping[str, Part]
"""A whole saved map: each stage's part, by the stage's name."""

ESTIMATOR_PART = "estimator"
"""All other parts are anchored to this one's trajectory, so no map is without it."""


class PartError(InputError):
    """A part of a saved map is not what its stage writes."""


class LoadedMap(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def parts(self) -> Parts:
        """With stamps moved into the past."""

    @property
    def moved_s(self) -> float:
        """What that added to them."""


class Saving(Protocol):
    def save(self) -> Part: ...


Stage = TypeVar("Stage", bound=Saving)


class KeptStages:
    """Builds the stages that have a part in the saved map, and gathers their parts again."""

    def __init__(self, saved: Parts | None) -> None:
        self._saved = saved
        self._stages: dict[str, Saving] = {}

    def keep(self, name: str, build: Callable[[Part | None], Stage]) -> Stage:
        stage = self._stages[name] = restore(self._saved, name, build)
        return stage

    def parts(self) -> Parts:
        """Every stage's part, plus the loaded parts that no stage here uses."""
        return {**(self._saved or {}), **{name: one.save() for name, one in self._stages.items()}}


def restore(saved: Parts | None, name: str, build: Callable[[Part | None], Stage]) -> Stage:
    """Build a stage from its part, or empty if the map has none.

    What an empty stage saves is the pattern that the part must fit, so no stage lists its arrays
    twice. Whether the arrays agree with each other is for the stage to say, by raising.
    """
    empty = build(None)
    if saved is None or name not in saved:
        return empty
    try:
        if mismatch := next(_mismatches(saved[name], empty.save()), None):
            raise ValueError(mismatch)
        return build(saved[name])
    except (InputError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise PartError(
            f"the '{name}' part of the saved map cannot be used: {error}. "
            "Open it with the version of salient_slam that saved it, or map again"
        ) from None


def _mismatches(part: Part, pattern: Part) -> Iterator[str]:
    for name, model in pattern.items():
        if name not in part:
            yield f"it has no array '{name}'"
        elif not _same_type(part[name], model):
            yield f"its array '{name}' is of the wrong type"
        elif not _same_row_shape(part[name], model):
            yield f"its array '{name}' has the wrong shape, {part[name].shape}"


def _same_type(array: Array, model: Array) -> bool:
    """Text may be of any length."""
    return array.dtype == model.dtype or array.dtype.kind == model.dtype.kind == "U"


def _same_row_shape(array: Array, model: Array) -> bool:
    """The first axis, and any that is empty in the model, may have grown."""
    return array.ndim == model.ndim and all(
        wanted in (0, found) for found, wanted in zip(array.shape[1:], model.shape[1:], strict=True)
    )
