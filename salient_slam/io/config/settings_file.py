"""Reads settings from a ROS 2 parameter file and from `--set`."""

from collections.abc import Collection, Sequence
from pathlib import Path

import yaml

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import NODE_NAMES
from salient_slam.io.config.settings_blocks import (
    ROS_OWN,
    WHERE_OURS_GO,
    WILDCARDS,
    Leaf,
    blocks_by_node,
    errors_named_after,
    holds_settings,
    read_leaves,
)
from salient_slam.io.config.settings_values import Value, checked, flatten, with_values
from salient_slam.settings import Settings

ROBOTS = {path.stem: path for path in sorted(Path(__file__).with_name("robots").glob("*.yaml"))}
"""The parameter file of each robot that has a profile."""
_FOR_NODES_ONLY = (*ROS_OWN, "image_transport")


def load_settings(
    path: Path | str | None = None, overrides: Sequence[str] = (), robot: str = ""
) -> Settings:
    """The defaults, changed by a robot's profile, a parameter file and NAME=VALUE, in turn."""
    values = _read_file(profile(robot)) if robot else {}
    values |= {} if path is None else _read_file(Path(path))
    for override in overrides:
        name, equals, text = override.partition("=")
        if not equals:
            raise SettingsError(f"--set takes NAME=VALUE, not '{override}'")
        name = name.strip().removesuffix(":")  # ROS users type NAME:=VALUE.
        values[name] = checked(name, text.strip())
    return with_values(Settings(), values)


def profile(robot: str) -> Path:
    if robot not in ROBOTS:
        raise SettingsError(f"there is no profile for '{robot}', only for {' and '.join(ROBOTS)}")
    return ROBOTS[robot]


def peek(path: Path | str, names: Collection[str]) -> dict[str, Value]:
    """What a file gives for these settings. The rest may be parameters that only ROS knows."""
    return _read_file(Path(path), names)


def _read_file(path: Path, only: Collection[str] | None = None) -> dict[str, Value]:
    with errors_named_after(path):
        leaves = read_leaves(path)
        if only is not None:
            leaves = [leaf for leaf in leaves if any(_mentions(leaf, name) for name in only)]
        return _values(leaves)


def _mentions(leaf: Leaf, name: str) -> bool:
    """Loosely, so that a setting at the wrong depth is refused rather than overlooked."""
    return set(name.split(".")) <= set(".".join(leaf.keys).split("."))


def _values(leaves: list[Leaf]) -> dict[str, Value]:
    blocks = blocks_by_node(leaves)
    ours = {
        node: block
        for node, block in blocks.items()
        # A node may have been renamed; then its settings give it away.
        if node.rpartition("/")[2] in NODE_NAMES + WILDCARDS or holds_settings(block)
    }
    if blocks and not ours:
        raise SettingsError(f"it has parameters only for {', '.join(blocks)}. {WHERE_OURS_GO}")
    shared: list[Leaf] = []
    named: list[Leaf] = []
    for node, block in ours.items():
        (shared if node.endswith(WILDCARDS) else named).extend(block)
    return _block_values(shared) | _block_values(named)


def _block_values(leaves: list[Leaf]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    lines: dict[str, int] = {}
    for keys, node, line in leaves:
        name = ".".join(keys)
        if name.partition(".")[0] in _FOR_NODES_ONLY or _is_empty_section(name, node):
            continue
        try:
            value = checked(name, _content(node))
        except SettingsError as error:
            raise SettingsError(f"line {line}: {error}") from None
        if values.setdefault(name, value) != value:
            raise SettingsError(f"line {line}: {name} has another value on line {lines[name]}")
        lines[name] = line
    return values


def _is_empty_section(name: str, node: yaml.Node) -> bool:
    """As is left when all of a section's lines are commented out."""
    prefix = f"{name}." if name else ""
    return node.value == "" and any(known.startswith(prefix) for known in flatten(Settings()))


def _content(node: yaml.Node) -> object:
    if isinstance(node, yaml.SequenceNode):
        return [_content(item) for item in node.value]
    return node.value if isinstance(node, yaml.ScalarNode) and "null" not in node.tag else None
