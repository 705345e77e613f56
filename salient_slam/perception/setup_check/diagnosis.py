"""Lays the blame: the likeliest set of faults that explains every sensor's alignment.

Motion alone cannot tell a backwards laser from reversed wheels, nor a mirrored one from wheels
that turn the wrong way. The other sensors, the lever arm and how common each fault is decide.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array
from salient_slam.core.repairs import WHEELS, Repair, Stream
from salient_slam.perception.setup_check.hand_eye import MIN_TURN_RAD, Alignment
from salient_slam.perception.setup_check.stream_clock import StreamClock
from salient_slam.perception.setup_check.witness import GROSS_SCALE, USUAL_TURN_RATIOS, Witness

# Negative log priors. The wheels' are by the signs of their travel and of their turns.
WHEEL_COSTS = {(1, 1): 0.0, (-1, 1): 5.0, (1, -1): 5.0, (-1, -1): 6.0}
TURNED_COST, ASSUMED_SHARE = 4.0, 0.3
INVERTED_COSTS = {"laser": 4.5, "imu": 3.0, "ceiling": 9.0}
INVERTED_CAMERA_COST = 7.0
# Robots drive forwards. This is for one that never does.
REVERSING_COST = 4.9
LEVER_SIGMA_M, MAX_LEVER_COST = 0.07, 6.0
# Mounts are usually square with the base. This near to such a rotation, it is taken.
SQUARE_SHARE = 0.55
# A sensor is set aside if this share of many turns fits no model, while another sensor's do.
MISFIT_SHARE, MISFIT_TURN_RAD = 0.7, 8 * MIN_TURN_RAD
# A sensor is blind to its position if this much turning leaves its lever arm this uncertain.
BLIND_TURN_SUPPORT, BLIND_SIGMA_M = 5.0, 0.15
SAME_CLOCK_S = 0.5
# Stamps since 2001 are a calendar's; smaller ones count from a device's start.
CALENDAR_S = 1e9
_HALF_ROLL = np.diag([1.0, -1, -1])
_SQUARE = Rotation.create_group("O")


def diagnose(
    witnesses: Sequence[Witness], wheels: StreamClock, known_wheels: Mapping[str, float]
) -> list[Repair]:
    """A repair for the wheels and for each witness, which may do nothing."""
    found = {one: verdict for one in witnesses if (verdict := one.verdict)}
    signs = min(WHEEL_COSTS, key=lambda signs: _cost(found, *signs))
    offsets = _clock_offsets(witnesses)
    wheels_late_s = _wheels_late_s(witnesses, offsets, wheels)
    travel_scale, turn_scale = _wheel_scales(found, known_wheels)
    repairs = [
        Repair(
            WHEELS,
            wheels.is_stuck,
            wheels_late_s,
            travel_scale=signs[0] * travel_scale,
            turn_scale=signs[1] * turn_scale,
        )
    ]
    distance_scale = travel_scale * (1 + known_wheels.get("distance_scale_error", 0))
    for one in witnesses:
        late_s = offsets.get(one.stream, -wheels_late_s) + wheels_late_s
        is_off = one.clock.is_stuck or abs(late_s) > one.kind.gross_offset_s
        repair = Repair(one.stream, one.clock.is_stuck, late_s if is_off else 0.0)
        if one in found:
            repair = _with_mount(repair, one, found[one], signs)
            repair = replace(repair, holds_position=_is_blind_to_position(one, found[one]))
            if _is_unusable(one, found, distance_scale):
                repair = Repair(one.stream, is_set_aside=True)
        repairs.append(repair)
    return repairs


def _cost(found: Mapping[Witness, Alignment], travel_sign: int, turn_sign: int) -> float:
    cost = WHEEL_COSTS[travel_sign, turn_sign]
    if shares := [one.reversing_share for one in found.values() if one.ahead]:
        cost += REVERSING_COST * (0.5 + travel_sign * (float(np.mean(shares)) - 0.5))
    return cost + sum(_mount_cost(*pair, travel_sign, turn_sign) for pair in found.items())


def _mount_cost(witness: Witness, found: Alignment, travel_sign: int, turn_sign: int) -> float:
    rotation, cost = _rotation(found, travel_sign, turn_sign), 0.0
    if rotation[2, 2] < -0.5:
        cost = INVERTED_COSTS.get(witness.stream.sensor, INVERTED_CAMERA_COST)
    elif Rotation.from_matrix(rotation).magnitude() > witness.kind.gross_angle_rad:
        cost = TURNED_COST
    if witness.mount.is_assumed:
        return ASSUMED_SHARE * cost
    if not (witness.kind.is_metric and found.ahead and found.turn_ratio):
        return cost
    lever = rotation @ found.levelling.T @ (found.lever.real, found.lever.imag, 0)
    miss = lever[:2] - witness.mount.base_from_sensor[:2, 3]
    variance = LEVER_SIGMA_M**2 + found.lever_sigma_m**2
    return cost + min(float(miss @ miss) / variance / 2, MAX_LEVER_COST)


def _rotation(found: Alignment, travel_sign: int, turn_sign: int) -> Array:
    """What turns the described mount into the true one, if the wheels have these signs."""
    is_inverted = (found.turn_ratio or turn_sign) * turn_sign < 0
    ahead = found.ahead * travel_sign if found.ahead else 1
    yaw = np.angle(ahead) * (1 if is_inverted else -1)
    upright = (_HALF_ROLL if is_inverted else np.eye(3)) @ (
        found.levelling if found.turn_ratio else np.eye(3)
    )
    return np.asarray(Rotation.from_rotvec([0, 0, yaw]).as_matrix() @ upright)


def _with_mount(
    repair: Repair, witness: Witness, found: Alignment, signs: tuple[int, int]
) -> Repair:
    """The estimator has its own ways with a gyro that disagrees."""
    rotation = Rotation.from_matrix(_rotation(found, *signs))
    gross_rad = witness.kind.gross_angle_rad
    if witness.stream.sensor == "imu" or rotation.magnitude() <= gross_rad:
        return repair
    if witness.stream.sensor == "ceiling" and rotation.as_matrix()[2, 2] < 0:
        return replace(repair, is_set_aside=True)  # No rotation mends a mirrored image.
    misses = (_SQUARE * rotation.inv()).magnitude()
    if misses.min() < SQUARE_SHARE * gross_rad:
        rotation = _SQUARE[int(misses.argmin())]
    vector = tuple(rotation.as_rotvec().tolist())
    return replace(repair, rotation=vector, ends_with_tf=witness.mount.is_assumed)


def _is_blind_to_position(witness: Witness, found: Alignment) -> bool:
    """As a narrow scanner before one wall. Its errors would move a loosely placed mount."""
    if not (witness.is_done and witness.mount.is_assumed and witness.stream.sensor != "imu"):
        return False
    return found.turn_support > BLIND_TURN_SUPPORT and found.lever_sigma_m > BLIND_SIGMA_M


def _wheel_scales(
    found: Mapping[Witness, Alignment], known: Mapping[str, float]
) -> tuple[float, float]:
    """Without their signs. One sensor that agrees with the wheels clears them."""
    lengths = {
        one: abs(seen.ahead) / (1 + known.get("distance_scale_error", 0))
        for one, seen in found.items()
        if seen.ahead and one.kind.is_metric
    }
    by_laser = [scale for one, scale in lengths.items() if one.stream.sensor == "laser"]
    travel = _nearest_to_one(by_laser or list(lengths.values()))
    if any(map(_is_unity, lengths.values())):
        travel = 1.0
    turns = [abs(one.turn_ratio) for one in found.values() if one.turn_ratio]
    turn = _nearest_to_one([one / (1 + known.get("turn_scale_error", 0)) for one in turns])
    is_usual = USUAL_TURN_RATIOS[0] < turn < USUAL_TURN_RATIOS[1]
    if not (is_usual or lengths):
        # A wrong radius scales both, a wrong separation only the turns. Nothing measures a
        # length, so take the one that puts what the cameras see at the more usual range.
        usual = _nearest_to_one([abs(one.ahead) for one in found.values() if one.ahead])
        travel = turn if abs(math.log(usual / turn)) < abs(math.log(usual)) else 1.0
    return travel, 1.0 if _is_unity(turn) or (is_usual and travel == 1) else turn


def _nearest_to_one(scales: Sequence[float]) -> float:
    return min(scales, key=lambda scale: abs(math.log(scale)), default=1.0)


def _is_unity(scale: float) -> bool:
    return abs(math.log(scale)) < math.log(GROSS_SCALE)


def _is_unusable(witness: Witness, found: Mapping[Witness, Alignment], scale: float) -> bool:
    """Whether it contradicts the wheels in a way that has no repair, while others bear them out."""
    own, others = found[witness], {one: found[one] for one in found if one is not witness}
    if own.ahead and witness.kind.is_metric:
        is_outvoted = any(one.kind.is_metric and seen.ahead for one, seen in others.items())
        return is_outvoted and abs(math.log(abs(own.ahead) / scale)) > 2 * math.log(GROSS_SCALE)
    turned = sum(float(np.linalg.norm(step.rotation)) for step in witness.steps)
    is_lost = witness.is_done and own.turn_misfit > MISFIT_SHARE and turned > MISFIT_TURN_RAD
    # The flow of a single camera fails more easily than its landmarks do.
    is_credible = witness.kind.is_metric and witness.stream.sensor != "imu"
    return is_lost and is_credible and any(one.turn_ratio for one in others.values())


def _clock_offsets(witnesses: Sequence[Witness]) -> dict[Stream, float]:
    """Against the wheels and beyond an earlier calibration, for those whose offset is known."""
    offsets = {}
    for one in witnesses:
        found, lead_s = one.verdict, one.foreign_lead_s
        if found and found.turn_ratio and (found.is_clock_found or lead_s is not None):
            offsets[one.stream] = found.late_s - one.known_late_s
        elif lead_s is not None:
            offsets[one.stream] = lead_s
        elif found and found.turn_ratio:
            offsets[one.stream] = 0.0
    return offsets


def _wheels_late_s(
    witnesses: Sequence[Witness], offsets: Mapping[Stream, float], wheels: StreamClock
) -> float:
    """The wheels' clock is the wrong one if all others agree against it, or it has no calendar."""
    running = [one for one in witnesses if one.stream in offsets and one.clock.is_running]
    if not running:
        return 0.0
    own = np.array([offsets[one.stream] for one in running])
    if wheels.is_stuck:
        return -float(own[np.abs(own).argmin()])
    is_shared = np.ptp(own) < SAME_CLOCK_S and all(own)
    # A sensor whose records arrive with the wheels' stamps is at least on their epoch.
    is_shared &= len({one.foreign_lead_s is None for one in witnesses if one.clock.lead_s}) == 1
    has_no_calendar = wheels.first_stamp < CALENDAR_S < running[0].clock.first_stamp
    return -float(np.median(own)) if is_shared and (len(own) > 1 or has_no_calendar) else 0.0
