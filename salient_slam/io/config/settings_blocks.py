"""The structure of a ROS 2 parameter file: a block of parameters for each node or wildcard."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import yaml

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import NODE_NAMES
from salient_slam.io.config.settings_values import flatten
from salient_slam.settings import Settings

MARKER = "ros__parameters"
WILDCARDS = ("**", "*")
ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
"""Parameters that ROS gives every node."""
WHERE_OURS_GO = f"Put ours under '/**' or under one of {', '.join(NODE_NAMES)}"
MAX_FILE_BYTES = 1 << 20


class Leaf(NamedTuple):
    keys: tuple[str, ...]
    node: yaml.Node
    line: int

    @property
    def name(self) -> str:
        return ".".join(self.keys)


@contextmanager
def errors_named_after(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading the file into a SettingsError that names it."""
    try:
        yield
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
    else:
        return
    raise SettingsError(f"{path}: {problem}")


def read_leaves(path: Path, allow_repeats: bool = False) -> list[Leaf]:
    """Every value in the file. ROS allows a key to repeat, and takes the last."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise SettingsError(f"over {MAX_FILE_BYTES >> 20} MiB, so it is no parameter file")
    # Composing leaves scalars as text, so a setting's own type decides what 1e-3 or no means.
    documents = list(yaml.compose_all(path.read_bytes(), yaml.SafeLoader))
    return [leaf for document in documents for leaf in _leaves(document, (), 1, allow_repeats)]


def read_blocks(path: Path) -> dict[str, list[Leaf]]:
    """The blocks of a file that may also serve other packages."""
    with errors_named_after(path):
        return blocks_by_node(read_leaves(path, allow_repeats=True))


def blocks_by_node(leaves: list[Leaf]) -> dict[str, list[Leaf]]:
    """Leaves by node name, with keys from `ros__parameters` down. Bare sections are for all."""
    blocks: dict[str, list[Leaf]] = {}
    for keys, node, line in leaves:
        name = "/**"
        if MARKER in keys:
            split = keys.index(MARKER)
            name, keys = "/".join(keys[:split]) or name, keys[split + 1 :]
        elif any(key.lower().replace("_", "") == "rosparameters" for key in keys):
            raise SettingsError(f"line {line}: the key above must be spelt '{MARKER}'")
        elif keys[0].endswith(WILDCARDS):
            raise SettingsError(f"line {line}: '{keys[-1]}' must be indented under '{MARKER}:'")
        blocks.setdefault(name, []).append(Leaf(keys, node, line))
    return blocks


def holds_settings(block: Iterable[Leaf]) -> bool:
    """A name without a section does not count: Nav2 has an `autostart` too."""
    known = flatten(Settings())
    return any("." in leaf.name and leaf.name in known for leaf in block)


def addresses(key: str, full_node_name: str) -> bool:
    """Whether ROS gives that block to the node. A key without a namespace means the root one."""
    patterns = {"*": r"/\w+", "**": r"(/\w+)*"}
    tokens = key.removeprefix("/").split("/")
    pattern = "".join(patterns.get(token, f"/{re.escape(token)}") for token in tokens)
    return re.fullmatch(pattern, full_node_name) is not None


def _leaves(
    node: yaml.Node, keys: tuple[str, ...], line: int, allow_repeats: bool
) -> Iterator[Leaf]:
    if not isinstance(node, yaml.MappingNode):
        if keys:
            yield Leaf(keys, node, line)
        elif node.value:
            raise SettingsError(f"not a parameter file: it should begin with '/**:', '{MARKER}:'")
        return
    first_lines: dict[str, int] = {}
    for key_node, value_node in node.value:
        key, line = str(key_node.value), key_node.start_mark.line + 1
        if key in first_lines and not allow_repeats:
            raise SettingsError(f"line {line}: '{key}' is already given on line {first_lines[key]}")
        first_lines[key] = line
        yield from _leaves(value_node, (*keys, key), line, allow_repeats)
