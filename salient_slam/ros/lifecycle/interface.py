"""A managed node's services and events.

rclpy's LifecycleNode will not do. A transition that is not allowed raises in its service, which
ends the node, and its services would vanish whenever the node is rebuilt for another map.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from lifecycle_msgs.msg import Transition, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetAvailableStates, GetAvailableTransitions, GetState
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node

from salient_slam.ros.lifecycle import states
from salient_slam.ros.lifecycle.bond import start_heartbeat
from salient_slam.ros.runtime.lean_node import HiddenNode


class Lifecycle:
    """Serves in the name of `owner`, but on a hidden node with its own thread.

    So the manager's short timeouts are met while the owner is busy or is being rebuilt.
    """

    def __init__(self, owner: Node, autostart: bool) -> None:
        self.state = states.UNCONFIGURED
        self.on_change: Callable[[], None] = lambda: None
        """Called on the lifecycle's thread."""
        self._logger, name = owner.get_logger(), owner.get_name()
        self._node = HiddenNode(owner, "lifecycle")
        self._events = self._node.create_publisher(TransitionEvent, f"{name}/transition_event", 10)
        self._offer_services(name)
        if autostart:
            for label in ("configure", "activate"):
                self._change(Transition(label=label))
        elif not start_heartbeat(self._node, name, lambda: self.is_active):
            self._logger.warning(
                "The package bond is not installed, so Nav2's lifecycle manager gets no heartbeat. "
                "Install it, or set the manager's bond_timeout to 0.0"
            )
        self._executor = SingleThreadedExecutor(context=owner.context)
        self._executor.add_node(self._node)
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._spin, name="lifecycle", daemon=True)
        self._thread.start()

    @property
    def is_active(self) -> bool:
        return bool(self.state.id == states.ACTIVE.id)

    def close(self) -> None:
        self._executor.create_task(self._ended.set)  # Only work ends a wait of the executor.
        self._thread.join()
        self._executor.shutdown()
        self._node.destroy_node()

    def _spin(self) -> None:
        with suppress(ExternalShutdownException):  # The process ends in the midst of a rebuild.
            while not self._ended.is_set():
                self._executor.spin_once()

    def _offer_services(self, name: str) -> None:
        def serve(field: str, answer: Callable[[Any], Any], request: Any, response: Any) -> Any:
            setattr(response, field, answer(request))
            return response

        def offer(service: str, kind: Any, field: str, answer: Callable[[Any], Any]) -> None:
            self._node.create_service(kind, f"{name}/{service}", partial(serve, field, answer))

        offer("change_state", ChangeState, "success", lambda asked: self._change(asked.transition))
        offer("get_state", GetState, "current_state", lambda _: self.state)
        offer(
            "get_available_states", GetAvailableStates, "available_states", lambda _: states.STATES
        )
        steps = GetAvailableTransitions, "available_transitions"
        offer("get_available_transitions", *steps, lambda _: states.steps_from(self.state))
        offer("get_transition_graph", *steps, lambda _: states.GRAPH)

    def _change(self, asked: Transition) -> bool:
        if not (steps := states.steps_of(asked, self.state)):
            mend = ". To manage this node, set autostart to false" * self.is_active
            self._logger.warning(
                f"The transition {asked.label or asked.id} is not allowed "
                f"while {self.state.label}{mend}"
            )
            return False
        self.state = steps[-1].goal_state
        self.on_change()
        for step in steps:
            self._events.publish(
                TransitionEvent(
                    transition=step.transition,
                    start_state=step.start_state,
                    goal_state=step.goal_state,
                )
            )
        return True
