"""One source's steps, chained into a single measurement from one keyframe to the next."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.motion.relative_motion import RelativeMotion

SAME_STAMP_S = 1e-4
# Dead reckoning has a factor of its own, so it must count for little where it fills a gap.
GAP_INFLATION = 4.0
# A step with less dead-reckoned motion than this (m or rad) is divided by time.
STANDING = 0.005

DeadReckoned = Callable[[float, float], RelativeMotion]


def preintegrate(
    steps: Sequence[RelativeMotion], start: float, end: float, dead_reckoned: DeadReckoned
) -> tuple[RelativeMotion, Pose] | None:
    """The motion between two stamps, and by how much its outvoted steps differ from the wheels.

    It is widened along that difference. None if no step lies between the stamps.
    """
    inside = [s for s in steps if min(s.end, end) - max(s.start, start) > SAME_STAMP_S]
    if not inside:
        return None
    latest, at = inside[-1], start
    pose, covariance, dispute = np.zeros(3), np.zeros((3, 3)), np.zeros(3)
    jacobian = np.zeros_like(latest.jacobian)

    def append(part: RelativeMotion) -> None:
        nonlocal pose, covariance, jacobian, dispute
        step = part.step + part.jacobian @ (latest.assumed - part.assumed)
        by_pose, by_step = se2.compose_jacobians(pose, step)
        pose, dispute = se2.compose(pose, step), by_pose @ dispute
        covariance = by_pose @ covariance @ by_pose.T + by_step @ part.covariance @ by_step.T
        jacobian = by_pose @ jacobian + by_step @ part.jacobian
        if not part.is_accepted:
            dispute += by_step @ difference(step, dead_reckoned(part.start, part.end).step)

    def fill(until: float) -> None:
        if until - at > SAME_STAMP_S:
            gap = dead_reckoned(at, until)
            noise, none = GAP_INFLATION * gap.covariance, np.zeros_like(jacobian)
            append(replace(gap, covariance=noise, assumed=latest.assumed, jacobian=none))

    for step in inside:
        if min(step.end, end) > at:
            fill(step.start)
            append(_part(step, max(step.start, at), min(step.end, end), dead_reckoned))
            at = min(step.end, end)
    fill(end)
    whole = replace(
        latest,
        start=start,
        end=end,
        step=pose,
        covariance=covariance + np.outer(dispute, dispute),
        jacobian=jacobian,
        jitter=np.array([inside[0].jitter[0], latest.jitter[1]]),
    )
    return whole, dispute


def difference(one: Pose, other: Pose) -> Pose:
    gap = one - other
    gap[2] = se2.wrap(gap[2])
    return gap


def _part(
    step: RelativeMotion, start: float, end: float, dead_reckoned: DeadReckoned
) -> RelativeMotion:
    """Dead reckoning gives the shape within a step, as the speed need not have been constant."""
    if start - step.start < SAME_STAMP_S and step.end - end < SAME_STAMP_S:
        return step
    whole = dead_reckoned(step.start, step.end).step

    def until(stamp: float) -> tuple[Pose, float]:
        if stamp in (step.start, step.end):
            return (step.step, 1.0) if stamp == step.end else (np.zeros(3), 0.0)
        reckoned = dead_reckoned(step.start, stamp).step
        elapsed = (stamp - step.start) / (step.end - step.start)
        share = (np.linalg.norm(reckoned) + STANDING * elapsed) / (np.linalg.norm(whole) + STANDING)
        return reckoned + min(share, 1) * difference(step.step, whole), min(float(share), 1)

    (first, before), (last, after) = until(start), until(end)
    share, turn = abs(after - before), se2.compose_jacobians(first, first)[1].T
    return replace(
        step,
        start=start,
        end=end,
        step=se2.between(first, last),
        covariance=share * turn @ step.covariance @ turn.T,
        jacobian=share * turn @ step.jacobian,
    )
