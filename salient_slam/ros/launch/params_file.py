"""Makes sure that a parameter file reaches the nodes. ROS skips a block's key in silence.

This module needs no ROS.
"""

from collections.abc import Iterable
from pathlib import Path

import yaml

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import NODE_NAMES
from salient_slam.io.config.settings_blocks import (
    MARKER,
    ROS_OWN,
    WHERE_OURS_GO,
    Leaf,
    addresses,
    holds_settings,
    read_blocks,
)


class ParamsFile:
    """A file's blocks, as the nodes in `namespace` get them. That is "" or begins with a slash."""

    def __init__(self, path: Path, namespace: str) -> None:
        self._path, self._namespace = path, namespace
        self._blocks = read_blocks(path)
        self._matched = [key for key in self._blocks if _nodes_of(key, namespace)]
        self._relative = [
            key for key in self._blocks if key not in self._matched and _nodes_of(key, "")
        ]
        others = [key for key in self._blocks if key not in self._matched + self._relative]
        self._elsewhere = [key for key in others if _last(key) in NODE_NAMES]
        self._misnamed = [
            key
            for key in others
            if key not in self._elsewhere and holds_settings(self._blocks[key])
        ]
        self._has_others = bool(others)

    @property
    def is_foreign(self) -> bool:
        """Whether it is all for other packages, as Nav2's is."""
        return self._has_others and not (self._gives_any() or self._elsewhere or self._misnamed)

    def check(self) -> list[str]:
        """Warnings of blocks that reach no node. Raises if none does, unless by its namespace."""
        if self._has_others and not (self._gives_any() or self._elsewhere):
            keys = ", ".join(self._blocks)
            raise SettingsError(f"{self._path}: it has parameters only for {keys}. {WHERE_OURS_GO}")
        served = {_last(key) for key in self._matched + self._relative}
        reasons = dict.fromkeys(self._misnamed, f"it names no node. {WHERE_OURS_GO}")
        reasons |= {
            key: f"the node is {self._namespace}/{_last(key)}"
            for key in self._elsewhere
            if _last(key) not in served
        }
        return [f"{self._path}: '{key}' is ignored, as {why}" for key, why in reasons.items()]

    def for_nodes(self, folder: Path) -> Path:
        """The file itself, or a copy in `folder` whose keys are moved into the namespace."""
        if not self._relative:
            return self._path
        moved: dict[str, dict[str, yaml.Node]] = {}
        for key, block in self._blocks.items():
            values, full_key = _values(block), f"/{key.removeprefix('/')}"
            if key in self._matched:
                moved[full_key] = moved.get(full_key, {}) | values
            elif key in self._relative:
                full_key = self._namespace + full_key
                moved[full_key] = values | moved.get(full_key, {})  # The full name wins.
        blocks = {key: _mapping({MARKER: _mapping(one)}) for key, one in moved.items() if one}
        copy = folder / self._path.name
        copy.write_bytes(yaml.serialize(_mapping(blocks), encoding="utf-8", allow_unicode=True))
        return copy

    def _gives_any(self) -> bool:
        leaves = [leaf for key in self._matched + self._relative for leaf in self._blocks[key]]
        return any(leaf.name.partition(".")[0] not in ROS_OWN for leaf in leaves)


def _nodes_of(key: str, namespace: str) -> list[str]:
    return [node for node in NODE_NAMES if addresses(key, f"{namespace}/{node}")]


def _last(key: str) -> str:
    return key.rpartition("/")[2]


def _values(block: Iterable[Leaf]) -> dict[str, yaml.Node]:
    """Without the sections whose lines are all commented out."""
    kept = [one for one in block if not one.node.tag.endswith(":null") or holds_settings([one])]
    return {leaf.name: leaf.node for leaf in kept}


def _mapping(items: dict[str, yaml.Node]) -> yaml.Node:
    pairs = [(yaml.ScalarNode("tag:yaml.org,2002:str", key), one) for key, one in items.items()]
    return yaml.MappingNode("tag:yaml.org,2002:map", pairs)
