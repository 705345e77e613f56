"""Keeps the settings that were changed live, so that a node has them again after a respawn."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from salient_slam.core.errors import SalientSlamError
from salient_slam.io.config.settings_values import Value
from salient_slam.ros.launch.processes import RUN_FOLDER_VARIABLE


class LiveChanges:
    """A file for each node, in the launch's temporary folder. Without a launch nothing is kept."""

    def __init__(self) -> None:
        self._folder = os.environ.get(RUN_FOLDER_VARIABLE, "")
        self._kept: dict[str, dict[str, Value]] = {}

    def restore(self, node: str) -> dict[str, Value]:
        if self._folder and (path := self._path(node)).exists():
            self._kept[node] = json.loads(path.read_text(encoding="utf-8"))
        return dict(self._kept.get(node, {}))

    def keep(self, node: str, changes: Mapping[str, Value]) -> None:
        """Cheap while nothing has changed."""
        if not self._folder or changes == self._kept.get(node, {}):
            return
        self._kept[node] = dict(changes)
        draft = self._path(node).with_suffix(".new")
        try:
            draft.write_text(json.dumps(self._kept[node]), encoding="utf-8")
            draft.replace(self._path(node))
        except OSError as error:
            raise SalientSlamError(f"they would not outlast a respawn: {error}") from None

    def _path(self, node: str) -> Path:
        return Path(self._folder, f"{node}.json")
