"""Nav2's NavigateToPose action. The package does not depend on nav2_msgs, so it may be missing."""

from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from rclpy.node import Node

from salient_slam.ros import names
from salient_slam.ros.navigation.goal_client import GoalClient


def navigate_to_pose(node: Node) -> GoalClient | None:
    """A client, or None without nav2_msgs."""
    try:
        actions = import_module("nav2_msgs.action")
    except ImportError:
        return None
    return GoalClient(node, actions.NavigateToPose, names.NAVIGATE, partial(_explain, actions))


def _explain(actions: ModuleType, result: Any) -> str:
    """Humble's result is empty, and so is that of a goal that another has replaced."""
    if not (code := getattr(result, "error_code", 0)):
        return "Nav2 gave up, or was given another goal. See its log"
    # The codes are those of the planner and the controller.
    constants = [
        name
        for action in (actions.ComputePathToPose, actions.FollowPath)
        for name, value in vars(action.Result).items()
        if name.isupper() and value == code
    ]
    return " ".join(
        [f"Nav2 gave up with error {code}", *constants, getattr(result, "error_msg", "")]
    ).strip()
