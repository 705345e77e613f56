"""Decides which processes run, as sensors appear and nodes die. This module needs no ROS."""

from collections.abc import Mapping, Sequence
from typing import Any

from salient_slam.core.node_names import CAMERA_NODES
from salient_slam.ros import names
from salient_slam.ros.launch import processes, topics
from salient_slam.ros.launch.processes import Command, Found

Commands = dict[str, Command]

NOT_RESPAWNED = ("ekf_slam", processes.ONE_PROCESS, "setup_check", "simulator")
"""The first two would replace the map, the third its repairs, and the last the building's time."""
EARLY_S = 60.0
"""For so long after the first sensor, `ekf_slam` is started again for a topic that comes late."""


class Supervisor:
    """Launch starts what `to_start` returns, ends `to_stop`, and reports each exit."""

    def __init__(self, nodes: Sequence[str], given: Mapping[str, str]) -> None:
        """Raises SettingsError for arguments that no sensor could make right."""
        self._nodes, self._given = nodes, given
        self._running: Commands = {}
        self._stopping: set[str] = set()
        self._dead: set[str] = set()
        self.found: Found | None = None
        self._notes: set[str] = set()
        self._first_heard_s: float | None = None
        self._wanted = processes.commands(nodes, given)
        if processes.finds_sensors(given):  # Our own cameras start now, so that they are found.
            self._wanted = {name: one for name, one in self._wanted.items() if name in CAMERA_NODES}

    def to_start(self) -> Commands:
        absent = self._wanted.keys() - self._running.keys() - self._dead
        new = {name: command for name, command in self._wanted.items() if name in absent}
        self._running |= new
        return new

    def to_stop(self) -> list[str]:
        """Those whose arguments have changed. Once they have ended, `to_start` has them again."""
        outdated = [name for name, one in self._running.items() if one != self._wanted.get(name)]
        new = [name for name in outdated if name not in self._stopping]
        self._stopping.update(new)
        return new

    def ended(self, name: str) -> bool:
        """Note an exit. Returns whether it was asked for."""
        del self._running[name]
        was_asked = name in self._stopping
        self._stopping.discard(name)
        if not was_asked and name in NOT_RESPAWNED:
            self._dead.add(name)
        return was_asked

    def hear(self, findings: Mapping[str, Any], now_s: float) -> list[str]:
        """Take a report of `sensor_watch`. Returns what to tell the user that is new."""
        has_wheels = names.ODOM in findings["remaps"].keys() - topics.named(self._given).keys()
        if (has_wheels or findings["sensors"]) and self._first_heard_s is None:
            self._first_heard_s = now_s
        self.found = found = _merged(self.found or Found(), findings)
        wanted = processes.commands(self._nodes, self._given, found)
        notes = list(findings["notes"])
        if self._first_heard_s is None:
            notes.append("Heard no sensor yet. Each one's nodes start when its driver does.")
        elif now_s - self._first_heard_s > EARLY_S:
            wanted, kept = self._keeping_the_map(wanted, found)
            notes += [
                f"{name} keeps its topics and its map. Launch again to change them."
                for name in kept
            ]
        self._wanted = wanted
        new = [note for note in notes if note not in self._notes]
        self._notes.update(new)
        return new

    def _keeping_the_map(self, wanted: Commands, found: Found) -> tuple[Commands, Commands]:
        """What to run so that the filter's process stays as it is, and that process if outdated."""
        kept = {
            name: command
            for name, command in self._running.items()
            if name in ("ekf_slam", processes.ONE_PROCESS) and command != wanted.get(name)
        }
        if not kept:
            return wanted, kept
        inside = {*kept, *(word.split()[0] for one in kept.values() for word in one.words)}
        apart = processes.commands(self._nodes, {**self._given, "one_process": "false"}, found)
        return kept | {node: one for node, one in apart.items() if node not in inside}, kept


def _merged(old: Found, findings: Mapping[str, Any]) -> Found:
    """What was found stays, so that a driver's restart changes nothing."""
    sensors = set(findings["sensors"])
    if old.sensors & (range_cameras := {"stereo", "depth"}):
        sensors -= range_cameras
    return Found(
        old.sensors | sensors,
        {**old.remaps, **findings["remaps"]},
        {**old.parameters, **findings["parameters"]},
    )
