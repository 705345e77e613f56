"""Writes settings out: as a commented ROS 2 parameter file, and as the parameter reference."""

import dataclasses
import inspect
import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from salient_slam.io.config.settings_values import Entry, Value, describe_allowed, flatten
from salient_slam.settings import Settings

_LINE_WIDTH = 100


def settings_yaml(settings: Settings) -> str:
    """A parameter file that both `load_settings` and ROS read back to the same values."""
    return "\n".join(["/**:", "  ros__parameters:", *_yaml_lines(settings, "    ")]) + "\n"


def parameter_reference() -> str:
    """Markdown: a heading and a table for each section, with the defaults."""
    settings = Settings()
    lines = _table({name: one for name, one in flatten(settings).items() if "." not in name})
    for name, section in vars(settings).items():
        if dataclasses.is_dataclass(section):
            lines += [
                f"## {name}",
                "",
                _summary(section),
                "",
                *_table(flatten(section, f"{name}.")),
            ]
    return "\n".join(lines)


def _table(entries: Mapping[str, Entry]) -> list[str]:
    lines = ["| Setting | Default | Allowed | Changes | Meaning |", "|---|---|---|---|---|"]
    for name, entry in entries.items():
        meaning = entry.spec.description.replace("|", "\\|")
        default = yaml_scalar(entry.value)
        allowed, changes = describe_allowed(entry), "live" if entry.spec.live else "at start"
        lines.append(f"| `{name}` | `{default}` | {allowed} | {changes} | {meaning} |")
    return [*lines, ""]


def _yaml_lines(section: Any, indent: str) -> Iterator[str]:
    entries = flatten(section)
    for index, (name, value) in enumerate(vars(section).items()):
        if dataclasses.is_dataclass(value):
            if index:
                yield ""
            yield from comment_lines(_summary(value), indent)
            yield f"{indent}{name}:"
            yield from _yaml_lines(value, indent + "  ")
        else:
            spec = entries[name].spec
            limited = spec.choices or spec.low is not None or spec.high is not None
            allowed = describe_allowed(entries[name])
            limits = f" {allowed[0].upper()}{allowed[1:]}." if limited else ""
            yield from comment_lines(spec.description + limits, indent)
            yield f"{indent}{name}: {yaml_scalar(value)}"


def comment_lines(text: str, indent: str) -> list[str]:
    lead = f"{indent}# "
    return textwrap.wrap(text, _LINE_WIDTH, initial_indent=lead, subsequent_indent=lead)


def _summary(section: Any) -> str:
    return " ".join((inspect.getdoc(section) or "").partition("\n\n")[0].split())


def yaml_scalar(value: Value) -> str:
    # ROS types a parameter by its spelling: text needs its quotes and a float its point.
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return yaml.safe_dump(value).splitlines()[0]
