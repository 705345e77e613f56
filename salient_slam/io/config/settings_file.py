"""Reads settings from a ROS 2 parameter file and from `--set`."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import NODE_NAMES
from salient_slam.io.config.settings_values import Value, checked, flatten, with_values
from salient_slam.settings import Settings

ROBOTS = {path.stem: path for path in sorted(Path(__file__).with_name("robots").glob("*.yaml"))}
"""The parameter file of each robot that has a profile."""
_MARKER = "ros__parameters"
_WILDCARDS = ("**", "*")
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
"""Parameters that ROS gives every node."""
MAX_FILE_BYTES = 1 << 20


class _Leaf(NamedTuple):
    keys: tuple[str, ...]
    node: yaml.Node
    line: int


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
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise SettingsError(f"over {MAX_FILE_BYTES >> 20} MiB, so it is no parameter file")
        # Composing leaves scalars as text, so a setting's own type decides what 1e-3 or no means.
        documents = list(yaml.compose_all(path.read_bytes(), yaml.SafeLoader))
        leaves = [leaf for document in documents for leaf in _leaves(document, (), 1)]
        if only is not None:
            leaves = [leaf for leaf in leaves if any(_mentions(leaf, name) for name in only)]
        return _values(leaves)
    except OSError as error:
        raise SettingsError(f"cannot read the parameter file {path}: {error.strerror}") from None
    except yaml.reader.ReaderError as error:
        problem = f"not text at position {error.position}. Save it as UTF-8"
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = f"{where}not valid YAML: {error.problem}"
    except RecursionError:
        problem = "a YAML alias refers to itself"
    except SettingsError as error:
        problem = str(error)
    raise SettingsError(f"{path}: {problem}")


def _mentions(leaf: _Leaf, name: str) -> bool:
    """Loosely, so that a setting at the wrong depth is refused rather than overlooked."""
    return set(name.split(".")) <= set(".".join(leaf.keys).split("."))


def _leaves(node: yaml.Node, keys: tuple[str, ...], line: int) -> Iterator[_Leaf]:
    if not isinstance(node, yaml.MappingNode):
        if keys:
            yield _Leaf(keys, node, line)
        elif node.value:
            raise SettingsError(f"not a parameter file: it should begin with '/**:', '{_MARKER}:'")
        return
    first_lines: dict[str, int] = {}
    for key_node, value_node in node.value:
        key, line = str(key_node.value), key_node.start_mark.line + 1
        if key in first_lines:
            raise SettingsError(f"line {line}: '{key}' is already given on line {first_lines[key]}")
        first_lines[key] = line
        yield from _leaves(value_node, (*keys, key), line)


def _values(leaves: list[_Leaf]) -> dict[str, Value]:
    blocks = _blocks_by_node(leaves)
    known = flatten(Settings())
    ours = {
        node: block
        for node, block in blocks.items()
        # A node may have been renamed; then its settings give it away.
        if node.rpartition("/")[2] in NODE_NAMES + _WILDCARDS
        or any(".".join(leaf.keys) in known for leaf in block)
    }
    if blocks and not ours:
        raise SettingsError(
            f"it has parameters only for {', '.join(blocks)}. "
            f"Put ours under '/**' or under one of {', '.join(NODE_NAMES)}"
        )
    shared: list[_Leaf] = []
    named: list[_Leaf] = []
    for node, block in ours.items():
        (shared if node.endswith(_WILDCARDS) else named).extend(block)
    return _block_values(shared) | _block_values(named)


def _blocks_by_node(leaves: list[_Leaf]) -> dict[str, list[_Leaf]]:
    """Leaves by node name, with keys from `ros__parameters` down. Bare sections are for all."""
    blocks: dict[str, list[_Leaf]] = {}
    for keys, node, line in leaves:
        name = "/**"
        if _MARKER in keys:
            split = keys.index(_MARKER)
            name, keys = "/".join(keys[:split]) or name, keys[split + 1 :]
        elif any(key.lower().replace("_", "") == "rosparameters" for key in keys):
            raise SettingsError(f"line {line}: the key above must be spelt '{_MARKER}'")
        elif keys[0].endswith(_WILDCARDS):
            raise SettingsError(f"line {line}: '{keys[-1]}' must be indented under '{_MARKER}:'")
        blocks.setdefault(name, []).append(_Leaf(keys, node, line))
    return blocks


def _block_values(leaves: list[_Leaf]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    lines: dict[str, int] = {}
    for keys, node, line in leaves:
        name = ".".join(keys)
        if name.partition(".")[0] in _ROS_OWN or _is_empty_section(name, node):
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
