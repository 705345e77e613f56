"""What every node shares: settings, safe callbacks and diagnostics."""

import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.parameter import Parameter

from salient_slam.core.errors import SalientSlamError, SettingsError
from salient_slam.io.config.settings_values import Value, flatten
from salient_slam.ros import names
from salient_slam.ros.runtime.lean_node import Gate, HiddenNode, LeanNode
from salient_slam.ros.runtime.parameters import apply_live_changes, checked_change, declare_settings
from salient_slam.ros.session.state import Restart, SessionState

REPORT_PERIOD_S = 1.0
FAULT_SHOWN_S = 5.0
"""How long a failure stays in the diagnostics after it last happened."""


@dataclass(frozen=True)
class NodeRecipe:
    """What is needed to build a node, or to rebuild it after a reset or a load."""

    make: Callable[[], "BaseNode"]
    ros_arguments: Sequence[str] = ()
    """This node's own, in addition to those of the process."""
    changes: Mapping[str, Value] = field(default_factory=dict)
    start: Restart | None = None
    kept: dict[str, Any] = field(default_factory=dict)
    """Whatever the node puts here is handed to the one that is rebuilt in its place."""


building: ContextVar[NodeRecipe] = ContextVar("building")
"""Passes the recipe to BaseNode, so that no node's constructor has to forward it."""


class BaseNode(LeanNode):
    """Subclasses add to `problems` and `figures`, which go out on /diagnostics."""

    shutdown_order = 0
    """In a shared process, nodes end in this order."""

    def __init__(self, name: str, sections: Collection[str], own: Collection[str] = ()) -> None:
        recipe = building.get(NodeRecipe(lambda: self))
        super().__init__(
            name,
            cli_args=["--ros-args", *recipe.ros_arguments],
            parameter_overrides=[Parameter(key, value=one) for key, one in recipe.changes.items()],
            automatically_declare_parameters_from_overrides=True,
        )
        self.changes = dict(recipe.changes)
        """The settings that were changed live."""
        self.start, self.kept = recipe.start, recipe.kept
        if placeholder := self.kept.pop("placeholder", None):
            placeholder.destroy_node()
        self.next_start: Restart | None = None
        """Set it to have the node rebuilt."""
        self.session_state: SessionState | None = self.start.state if self.start else None
        self.map_origin: str | None = None
        """The fingerprint of the map that the node started with; None if it reads no map."""
        self.settings = declare_settings(self, ("frames", *sections), own)
        if self.start:
            self.get_logger().info(f"Starting anew, with {'a' if self.start.session else 'no'} map")
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._faults_lock = threading.Lock()
        self._faults: dict[str, tuple[float, str]] = {}
        self._fault_counts: Counter[str] = Counter()
        self._logged_problems: set[str] = set()
        self._diagnostics = self.create_publisher(DiagnosticArray, names.DIAGNOSTICS, 10)
        self.every(REPORT_PERIOD_S, self._report)

    def every(
        self, period_s: float, callback: Callable[[], None], gate: Gate | None = None
    ) -> None:
        """A timer on the wall clock, so that it also fires when /clock stands still."""
        guarded = partial(self.guard, "timer", callback)
        self.create_timer(period_s, guarded, gate, clock=self._steady_clock)

    def guard(self, what: str, callback: Callable[..., object], *arguments: Any) -> None:
        """Run a callback.

        An exception is reported on /diagnostics under `what`, and the node goes on.
        """
        try:
            callback(*arguments)
        except SalientSlamError as error:
            self._note_fault(what, str(error))
        except Exception as error:
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=FAULT_SHOWN_S)
            self._note_fault(what, f"internal error, {error!r}")

    def declare_fixed(self, name: str, value: Any, description: str) -> None:
        """Describe one of the node's `own` parameters, and refuse later changes to it."""
        if self.has_parameter(name):
            self.undeclare_parameter(name)
        descriptor = ParameterDescriptor(description=description, read_only=True)
        self.declare_parameter(name, value, descriptor, ignore_override=True)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both parameter services end here. rclpy's own refusals would not say what is allowed."""
        try:
            parameters = [checked_change(self, one) for one in parameter_list]
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        result = super().set_parameters_atomically(parameters)
        if result.successful:
            settings = flatten(self.settings)
            values = {one.name: one.value for one in parameters if one.name in settings}
            self.changes |= values
            self.between_jobs(partial(apply_live_changes, self.settings, values))
        return result

    def between_jobs(self, action: Callable[[], None]) -> None:
        """Run `action` while no stage is processing."""
        action()

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        """Called before the node is destroyed, after Ctrl-C or to rebuild it for `next_start`.

        Each call of `spin` processes callbacks for a moment.
        """

    def destroy_node(self) -> None:
        if self.next_start:
            # A process leaves DDS with its last node, and would have to discover all others again.
            self.kept["placeholder"] = HiddenNode(self, "placeholder")
        super().destroy_node()

    def now(self) -> float:
        """ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def problems(self) -> dict[str, str]:
        """Current problems, keyed by topic or subsystem. Each text gives the cause and the fix."""
        with self._faults_lock:
            since = time.monotonic() - FAULT_SHOWN_S
            return {what: text for what, (at, text) in self._faults.items() if at > since}

    def figures(self) -> dict[str, float]:
        """Counts and estimates worth watching."""
        with self._faults_lock:
            return {f"failed {what}": count for what, count in self._fault_counts.items()}

    def _note_fault(self, what: str, text: str) -> None:
        with self._faults_lock:
            self._faults[what] = (time.monotonic(), text)
            self._fault_counts[what] += 1

    def errors(self) -> set[str]:
        """The keys of `problems` that mean that something is lost, and not merely at risk."""
        return set()

    def _level(self, problems: Collection[str]) -> bytes:
        if not self.errors().isdisjoint(problems):
            return bytes(DiagnosticStatus.ERROR)
        return bytes(DiagnosticStatus.WARN if problems else DiagnosticStatus.OK)

    def _report(self) -> None:
        problems = self.problems()
        for what, text in problems.items():
            if what not in self._logged_problems:
                self.get_logger().warning(f"{what}: {text}")
        for what in sorted(self._logged_problems - problems.keys()):
            self.get_logger().info(f"{what}: back to normal")
        self._logged_problems = set(problems)

        status = DiagnosticStatus(
            name=f"{self.get_namespace().rstrip('/')}/{self.get_name()}".lstrip("/"),
            hardware_id=names.PACKAGE,
            level=self._level(problems),
            message="; ".join(f"{what}: {text}" for what, text in problems.items()) or "OK",
            values=[KeyValue(key=key, value=str(value)) for key, value in self.figures().items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
