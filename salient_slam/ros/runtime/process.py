"""The life of a process: builds its nodes, spins them, and ends them in order."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from salient_slam.core.errors import SalientSlamError
from salient_slam.ros import names
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime import dds
from salient_slam.ros.runtime.base import BaseNode, NodeRecipe, building
from salient_slam.ros.runtime.lean_node import LeanNode
from salient_slam.ros.runtime.live_changes import LiveChanges

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
BACKGROUND_NICENESS = 10
SWITCH_INTERVAL_S = 0.001
"""At Python's usual 5 ms, the executor and TF would queue that long behind each busy stage."""


def run(make_node: Callable[[], BaseNode], in_background: bool = False) -> int:
    """Spin one node until Ctrl-C or SIGTERM, and return the exit status.

    A node that the pose does not wait for runs `in_background`: it yields the CPU to the others.
    """
    if in_background:
        _lower_priority()
    return run_together({Path(sys.argv[0]).name: NodeRecipe(make_node)})


def run_together(recipes: Mapping[str, NodeRecipe]) -> int:
    """Spin the named nodes on one executor until Ctrl-C or SIGTERM, and return the exit status."""
    # rclpy's own handlers shut the context down under a running callback. These let it finish.
    stop = threading.Event()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    cv2.setNumThreads(1)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.freeze()  # A full collection stops every thread. This keeps the libraries out of it.
    return _with_ros(partial(_spin_until, stop, recipes))


def run_tool(name: str, work: Callable[[Node], None]) -> int:
    """Run `work` on a plain node that has nothing to save, and return the exit status."""

    def leave(*_: object) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        sys.exit(0)

    for number in _STOP_SIGNALS:
        signal.signal(number, leave)
    dds.see_whole_graph()
    make = partial(LeanNode, name, automatically_declare_parameters_from_overrides=True)
    return _with_ros(lambda: work(make(start_parameter_services=False)))


def _with_ros(work: Callable[[], None]) -> int:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # Such as a parameter file that is missing or is no YAML.
        return refuse(error)
    try:
        work()
    except SalientSlamError as error:
        return refuse(error)
    finally:
        rclpy.shutdown()
        # Launch repeats the terminal's Ctrl-C, which must not strike Python as it exits.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return 0


def _spin_until(stop: threading.Event, recipes: Mapping[str, NodeRecipe]) -> None:
    executor = SingleThreadedExecutor()
    nodes: dict[BaseNode, NodeRecipe] = {}
    live_changes = LiveChanges()

    def spin() -> None:
        with suppress(InvalidHandle):  # A ready callback's node may have been destroyed.
            executor.spin_once(timeout_sec=0.1)

    def build(recipe: NodeRecipe) -> None:
        building.set(recipe)
        nodes[node := recipe.make()] = recipe
        executor.add_node(node)

    def end(node: BaseNode) -> NodeRecipe:
        node.on_shutdown(spin)
        executor.remove_node(node)
        node.destroy_node()
        return replace(nodes.pop(node), changes=node.changes, start=node.next_start)

    for name, recipe in recipes.items():
        if not stop.is_set():
            build(replace(recipe, changes=live_changes.restore(name)))
    while not stop.is_set():
        spin()
        for node in nodes:
            node.guard("live settings", live_changes.keep, node.get_name(), node.changes)
        for node in [node for node in nodes if node.next_start]:
            build(end(node))
    for node in sorted(nodes, key=lambda node: node.shutdown_order):
        end(node)
    executor.shutdown()


def _lower_priority() -> None:
    """Call before DDS starts its threads, which inherit the priority."""
    with suppress(AttributeError, OSError):  # Not every system has these, or allows them.
        os.nice(BACKGROUND_NICENESS)
        # An image wakes all its readers at once. A batch thread then waits for its turn.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def refuse(error: Exception) -> int:
    """Say why the process ends, and return its exit status."""
    print(f"{names.PACKAGE}: error: {error}", file=sys.stderr)
    return processes.REFUSED
