"""Moves that take time, as steps of a script.

A script is a generator: it yields a command, or None to wait, and is sent the next `Senses`.
"""

import math
from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from salient_slam.behaviour.senses import SETTLE_S, Command, Goal, GoalStatus, Senses
from salient_slam.behaviour.sight_lines import Still
from salient_slam.core.arrays import Pose
from salient_slam.core.errors import InputError, SalientSlamError
from salient_slam.core.geometry import se2
from salient_slam.core.pan_tilt import Aim

Outcome = TypeVar("Outcome")
Script: TypeAlias = Generator[Command | None, Senses, Outcome]

# Nav2 stops within 0.25 m and 0.25 rad by default. It reports nothing of a goal sent on a topic.
ARRIVED_M, ARRIVED_RAD = 0.35, 0.3
# A robot that stays this near one pose for this long is at rest.
REST_M, REST_RAD, REST_S = 0.02, 0.01, 0.4
# A robot that is slower than this on average is going round in circles.
SLOWEST_M_S, SLOWEST_RAD_S = 0.1, 0.2
CAMERA_PATIENCE_S = 10.0


class GoalCancelledError(SalientSlamError):
    """Another of the navigator's clients, such as RViz, cancelled the goal."""


def pose_of(senses: Senses) -> Pose:
    if senses.map_from_base is None:
        raise InputError("the robot is not localised. Ask again when it is")
    return senses.map_from_base


def drive(goal: Pose, way_m: float, patience_s: float) -> Script[str | None]:
    """Returns None once the robot rests at the goal, and otherwise why it did not get there.

    A navigator's own result decides. If it reports none, the robot's pose does. Raises
    GoalCancelledError, or InputError if no other goal would be reached either.
    """
    senses = yield Goal(goal)
    allowed_s = patience_s + way_m / SLOWEST_M_S + math.pi / SLOWEST_RAD_S
    deadline = senses.stamp + allowed_s
    rests_at, rests_since = pose_of(senses), _pose_stamp(senses)
    while senses.stamp < deadline:
        pose, stamp, status = pose_of(senses), _pose_stamp(senses), senses.goal_status
        if not _is_near(pose, rests_at, REST_M, REST_RAD):
            rests_at, rests_since = pose, stamp
        match status:
            case GoalStatus("aborted", reason):
                return reason
            case GoalStatus("cancelled", reason):
                raise GoalCancelledError(reason)
            case GoalStatus("unavailable", reason):
                raise InputError(reason)
        is_there = (
            status.state == "succeeded" if status else _is_near(pose, goal, ARRIVED_M, ARRIVED_RAD)
        )
        if is_there and stamp > rests_since + REST_S:
            return None
        if status is None and stamp >= rests_since + patience_s:
            return f"it stood still for {patience_s:g} s. Check that Nav2 is running"
        senses = yield None
    return f"it was still under way after {allowed_s:.0f} s"


def look(aim: Aim) -> Script[Still]:
    """Aim the camera, and wait for an image that was taken after it had settled."""
    senses = yield aim
    deadline = senses.stamp + CAMERA_PATIENCE_S
    settled_at = math.inf
    while True:
        if senses.aim is None or not senses.aim.is_near(aim):
            settled_at = math.inf
        else:
            settled_at = min(settled_at, senses.stamp + SETTLE_S)
            if senses.frame is not None and senses.frame.stamp > settled_at:
                return Still(senses.frame, pose_of(senses), senses.aim, senses.echoes)
        if senses.stamp > deadline:
            raise InputError(_camera_fault(aim, senses.aim))
        senses = yield None


def _pose_stamp(senses: Senses) -> float:
    """Rest is timed by the poses' own stamps: a pose that is not renewed shows none."""
    return senses.stamp if senses.pose_stamp is None else senses.pose_stamp


def _camera_fault(wanted: Aim, reported: Aim | None) -> str:
    if reported is None:
        return "the camera's joint states do not come. Start its driver"
    if reported.is_near(wanted):
        return "no new image comes from the camera. Check its driver, calibration, TF and stamps"
    wanted_text, reported_text = (
        f"pan {math.degrees(pan):.1f} deg, tilt {math.degrees(tilt):.1f} deg, zoom {zoom:.1f}"
        for pan, tilt, zoom in (wanted, reported)
    )
    return (
        f"the camera was sent to {wanted_text} but is at {reported_text}. "
        "Check its driver, and the limits in the ptz settings"
    )


def _is_near(pose: Pose, other: Pose, distance_m: float, angle_rad: float) -> bool:
    step = se2.between(pose, other)
    return bool(np.hypot(*step[:2]) < distance_m and abs(step[2]) < angle_rad)
