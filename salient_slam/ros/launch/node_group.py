"""Our nodes as actions of a running launch. It carries out what the supervisor decides."""

import json
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from launch.actions import (
    EmitEvent,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    TimerAction,
)
from launch.event_handlers import OnProcessIO
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node

from salient_slam.core.errors import SalientSlamError
from salient_slam.ros import names
from salient_slam.ros.launch import processes, topics
from salient_slam.ros.launch.processes import Command, Found
from salient_slam.ros.launch.supervisor import Supervisor

RESPAWN_DELAY_S = 2.0
SENSOR_WATCH = "sensor_watch"
HOLD_CTRL_C = "env --block-signal=INT"
"""Python prints a traceback for a Ctrl-C that comes before `entry` has its handler."""


class NodeGroup:
    """A node that starts later gets the remaps, parameters and environment of the include."""

    def __init__(
        self, context: Any, nodes: Sequence[str], given: Mapping[str, str], folder: Path
    ) -> None:
        self.given = given
        self._logger = get_logger(names.PACKAGE)
        self._supervisor = Supervisor(nodes, given)
        self._configurations = dict(context.launch_configurations)
        self._environment = {**context.environment, **processes.ENVIRONMENT}
        self._environment[processes.RUN_FOLDER_VARIABLE] = str(folder)
        may_hold = not self._configurations.get("launch-prefix") and _can_hold_ctrl_c()
        self._prefix = HOLD_CTRL_C if may_hold else None
        self._actions: dict[str, Node] = {}
        self._unfinished_line = b""

    def start(self, with_sensors: Callable[[Found], list[Any]]) -> list[Any]:
        """`with_sensors` returns further actions, once the sensors are known."""
        if processes.finds_sensors(self.given):
            return [*self._update(), *self._watch_sensors(with_sensors)]
        return [*self._update(), *with_sensors(Found())]

    def process(
        self, executable: str, command: Command, on_exit: Callable[[int], list[Any]], **options: Any
    ) -> Node:
        """One of our executables. `on_exit` gets the status, unless the launch is ending."""
        return Node(
            package=names.PACKAGE,
            executable=executable,
            exec_name=executable,
            arguments=command.words,
            ros_arguments=command.ros_arguments,
            env=self._environment,
            prefix=self._prefix,
            on_exit=unless_ending(on_exit),
            **{"output": "screen", **options},
        )

    def in_scope(self, actions: list[Any]) -> list[Any]:
        """By the time of an event, launch has left the scope that the include was in."""

        def restore(context: Any) -> list[Any]:
            context.launch_configurations.clear()
            context.launch_configurations.update(self._configurations)
            return [] if context.is_shutdown else actions

        return [GroupAction([OpaqueFunction(function=restore)])]

    def _update(self) -> list[Any]:
        if outdated := self._supervisor.to_stop():
            self._logger.info(f"Starting {', '.join(outdated)} again, for what was found")
        stops = [
            EmitEvent(event=ShutdownProcess(process_matcher=matches_action(self._actions[name])))
            for name in outdated
        ]
        starts = {
            name: self.process(name, command, partial(self._on_exit, name))
            for name, command in self._supervisor.to_start().items()
        }
        self._actions |= starts
        return self.in_scope([*stops, *starts.values()])

    def _on_exit(self, name: str, status: int) -> list[Any]:
        if status == processes.REFUSED:  # The cause would scroll away, or repeat at each respawn.
            raise SalientSlamError(f"{name} refused its input, and says why above")
        if self._supervisor.ended(name):
            return self._update()
        update = OpaqueFunction(function=lambda _: self._update())
        return [TimerAction(period=RESPAWN_DELAY_S, actions=[update])]

    def _watch_sensors(self, with_sensors: Callable[[Found], list[Any]]) -> list[Any]:
        quiet = {"log_level": "warn"} if self.given["log_level"] == "info" else {}
        common = processes.common_ros_arguments({**self.given, **quiet}, topics.named(self.given))
        command = Command([], [*processes.params_files(self.given), *common])
        output = {"stdout": "log", "stderr": "screen"}
        watch = self.process(SENSOR_WATCH, command, self._on_watch_exit, output=output)
        self._logger.info("Looking for sensors. To name them instead, give sensors:=")
        on_findings = partial(self._on_findings, with_sensors)
        return [
            RegisterEventHandler(OnProcessIO(target_action=watch, on_stdout=on_findings)),
            watch,
        ]

    def _on_watch_exit(self, status: int) -> list[Any]:
        """After its first findings, the nodes can do without it."""
        if status and self._supervisor.found is None:
            raise SalientSlamError(f"{SENSOR_WATCH} failed, and says why above")
        return []

    def _on_findings(self, with_sensors: Callable[[Found], list[Any]], event: Any) -> list[Any]:
        were_unknown = self._supervisor.found is None
        *lines, self._unfinished_line = (self._unfinished_line + event.text).split(b"\n")
        for line in lines:
            if line.startswith(b"{"):  # DDS may print too.
                for note in self._supervisor.hear(json.loads(line), time.monotonic()):
                    self._logger.info(note)
        found = self._supervisor.found
        return self._update() + self.in_scope(with_sensors(found) if found and were_unknown else [])


def _can_hold_ctrl_c() -> bool:
    """The `env` of macOS has no such option."""
    tried = subprocess.run([*HOLD_CTRL_C.split(), "true"], capture_output=True, check=False)
    return tried.returncode == 0


def unless_ending(on_exit: Callable[[int], list[Any]]) -> Callable[[Any, Any], list[Any]]:
    return lambda event, context: [] if context.is_shutdown else on_exit(event.returncode)
