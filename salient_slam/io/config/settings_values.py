"""Settings as flat dotted names, which is how ROS parameters, YAML and `--set` address them."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple, TypeAlias, TypeVar

from salient_slam.core.errors import SettingsError
from salient_slam.core.schema import Spec
from salient_slam.settings import Settings

Value: TypeAlias = bool | int | float | str
Section = TypeVar("Section")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Entry(NamedTuple):
    value: Value
    spec: Spec


def flatten(section: Any, prefix: str = "") -> dict[str, Entry]:
    """Every setting by its dotted name, in the order of the schema."""
    entries = {}
    for field in dataclasses.fields(section):
        value = getattr(section, field.name)
        if dataclasses.is_dataclass(value):
            entries.update(flatten(value, f"{prefix}{field.name}."))
        else:
            entries[prefix + field.name] = Entry(value, field.metadata["spec"])
    return entries


def with_values(settings: Settings, values: Mapping[str, object]) -> Settings:
    """A copy with some settings changed. Raises SettingsError for the first that will not do."""
    return _replace(settings, "", {name: checked(name, value) for name, value in values.items()})


def checked(name: str, given: object) -> Value:
    """`given`, which may be text, as a valid value of the named setting."""
    defaults = _defaults()
    if name not in defaults:
        raise SettingsError(_explain_unknown(name, list(defaults)))
    default, spec = defaults[name]
    value = _convert(given, type(default))
    # Text may be empty where that is its default.
    if value is None or not (value == default == "" or _allows(spec, value)):
        shown = "empty" if given in ("", None) else repr(given)
        raise SettingsError(f"{name} must be {describe_allowed(defaults[name])}, not {shown}")
    return value


def describe_allowed(entry: Entry) -> str:
    """The values that a setting takes, in words."""
    value, spec = entry
    if spec.choices:
        return "one of " + ", ".join(spec.choices)
    kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    kind = kinds[type(value)]
    if spec.low is not None and spec.high is not None:
        return f"{kind} from {spec.low:.12g} to {spec.high:.12g}"
    if spec.low is not None:
        return f"{kind} of at least {spec.low:.12g}"
    return kind if spec.high is None else f"{kind} of at most {spec.high:.12g}"


@cache
def _defaults() -> Mapping[str, Entry]:
    return flatten(Settings())


def _convert(given: object, kind: type) -> Value | None:
    if kind is str:
        return given if isinstance(given, str) else None
    # By way of text, so that True is no number and 1 no truth value.
    text = str(given).strip()
    if kind is bool:
        return _TRUTH.get(text.lower())
    try:
        number = float(text)
    except ValueError:
        return None
    if not math.isfinite(number):
        return None
    if kind is float:
        return number
    return int(number) if number.is_integer() else None


def _allows(spec: Spec, value: Value) -> bool:
    if isinstance(value, str):
        return value in spec.choices if spec.choices else bool(value)
    return (spec.low is None or value >= spec.low) and (spec.high is None or value <= spec.high)


def _explain_unknown(name: str, known: list[str]) -> str:
    if inside := [other for other in known if other.startswith(f"{name}.")]:
        return f"'{name}' is a section, not a setting. It holds {', '.join(inside)}"

    def likeness(other: str) -> float:
        without_section = other.partition(".")[2]
        return max(
            difflib.SequenceMatcher(None, name.lower(), candidate).ratio()
            for candidate in (other, without_section)
        )

    return f"unknown setting '{name}'. The nearest is '{max(known, key=likeness)}'"


def _replace(section: Section, prefix: str, values: Mapping[str, Value]) -> Section:
    changes: dict[str, Any] = {}
    for name, value in vars(section).items():
        if dataclasses.is_dataclass(value):
            changes[name] = _replace(value, f"{prefix}{name}.", values)
        else:
            changes[name] = values.get(prefix + name, value)
    return type(section)(**changes)
