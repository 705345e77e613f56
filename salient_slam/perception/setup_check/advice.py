"""Each repair in the user's terms: its cause, and how to mend the robot."""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import base_from_frame, sensor_name
from salient_slam.core.calibration_settings import roll_pitch_yaw
from salient_slam.core.records import Mount
from salient_slam.core.repairs import Repair
from salient_slam.core.timing.stamps import LEAP_S

WHEELS_NEVER_COUNTED = (
    "The wheel odometry never counted while the robot was seen to move, and no laser, stereo pair "
    "or depth camera can stand in for it. The path is wrong. Check the encoders and the base's "
    "driver."
)
_UNCONFIRMED = "No other sensor confirms this"
_ONLY_WITNESS = f" {_UNCONFIRMED}; the same would be seen if {{}}."


def doubts(warnings: Collection[str]) -> list[str]:
    """What follows for the result from those of these warnings that no repair surely mends."""
    if WHEELS_NEVER_COUNTED in warnings:
        return ["Nothing measured the distance driven; see the warning about the wheels."]
    if any(_UNCONFIRMED in warning for warning in warnings):
        return [
            "A gross fault was repaired on the word of one sensor, so the map may be mirrored, "
            "reversed or of the wrong size. Mend the fault that the warning names."
        ]
    return []


def on_wheels(repair: Repair, is_confirmed: bool) -> Iterator[str]:
    """`is_confirmed` says that more than one sensor was compared with them."""
    yield from _on_clock(repair, "wheel odometry", "the other sensors'")
    doubt = "" if is_confirmed else _ONLY_WITNESS
    if repair.travel_scale < 0:
        yield (
            "The wheel odometry counts backwards when the robot drives forwards. Its sign was "
            "reversed. Invert both encoders in the base's driver."
            + doubt.format("the sensor faced backwards and the robot reversed")
        )
    if repair.turn_scale < 0:
        yield (
            "The wheel odometry turns left when the robot turns right. Its sign was reversed. "
            "Swap the left and right wheels in the base's driver."
            + doubt.format("the sensor were upside down")
        )
    if abs(repair.travel_scale) != 1:
        yield (
            f"The wheel odometry reports {1 / abs(repair.travel_scale):.2f} times the distance "
            "driven. It was rescaled. Correct the wheel radius or the ticks per turn in the base's "
            "driver." + doubt.format("a camera's baseline or depth unit were wrong")
        )
    if abs(repair.turn_scale) != 1:
        yield (
            f"The wheel odometry reports {1 / abs(repair.turn_scale):.2f} times the angle turned. "
            "It was rescaled. Correct the wheel radius and separation in the base's driver."
        )


def on_sensor(repair: Repair, described: Mount, is_confirmed: bool) -> Iterator[str]:
    name = sensor_name(SensorCalibration(repair.stream.sensor, described))
    if repair.is_set_aside:
        yield (
            f"The {name} was set aside: no mount or clock makes its motion agree with that of the "
            "wheels and the other sensors. Check that it is fixed to the base, that its data is "
            "not mirrored, and that its baseline or ranges are in metres."
        )
        return
    yield from _on_clock(repair, name, "the odometry's")
    if repair.holds_position:
        yield (
            f"The {name} saw too little to tell its own travel, so its position could not be "
            "estimated. Measure its mount, and publish that in TF or set it in frames.mounts."
        )
    if any(repair.rotation):
        found = SensorCalibration(repair.stream.sensor, repair.mount(described))
        is_inverted = repair.matrix[2, 2] < -0.5
        doubt = _ONLY_WITNESS if is_inverted and not is_confirmed else ""
        yield (
            f"The {name} {_fault(repair)}, compared with "
            f"{'the mount that was assumed' if described.is_assumed else 'TF'}. It was turned to "
            f"fit the motion. In the URDF or in TF, give it {_angles(found)} in the base frame."
            + doubt.format("the wheel odometry turned the wrong way")
        )


def on_estimated_mounts(sensors: Iterable[SensorCalibration]) -> Iterator[str]:
    """For sensors that nothing placed: where the filter has found them."""
    for sensor in sensors:
        x, y, _ = base_from_frame(sensor)[:3, 3].round(3) + 0.0
        names = [name for name in sensor.unrevealed if name in ("x_m", "y_m", "yaw_rad")]
        guesses = " and ".join(name.partition("_")[0] for name in names)
        yield (
            f"From the motion, the {sensor_name(sensor)} is at x {x:.3f} m and y {y:.3f} m in the "
            f"base frame, with {_angles(sensor)}. "
            + (f"The drive revealed little of its {guesses}. " if guesses else "")
            + "Measure its height, and publish that mount in TF or set it in frames.mounts."
        )


def _on_clock(repair: Repair, name: str, reference: str) -> Iterator[str]:
    mend = "Have its driver stamp with the ROS clock, and check use_sim_time"
    if repair.is_stuck:
        yield (
            f"The stamps of the {name} are stuck at one value. The time of arrival was used "
            f"instead, which is less exact. {mend}."
        )
    elif repair.late_s:
        way = "ahead of" if repair.late_s > 0 else "behind"
        epoch = ", on another epoch" if abs(repair.late_s) > 100 * LEAP_S else ""
        yield (
            f"The clock of the {name} is {abs(repair.late_s):.2f} s {way} {reference}{epoch}. Its "
            f"stamps were shifted. {mend}. Synchronise computers with chrony."
        )


def _fault(repair: Repair) -> str:
    degrees = math.degrees(math.hypot(*repair.rotation))
    if repair.matrix[2, 2] < -0.5:
        is_laser = repair.stream.sensor == "laser"
        return "is upside down" + (", or its driver mirrors the scan" if is_laser else "")
    if repair.matrix[2, 2] < math.cos(math.radians(5)):
        return f"is tilted or on its side, by {degrees:.0f} degrees"
    if degrees > 175:
        return "faces backwards"
    side = "left" if repair.rotation[2] > 0 else "right"
    return f"is turned by {degrees:.0f} degrees to the {side}"


def _angles(sensor: SensorCalibration) -> str:
    roll, pitch, yaw = np.degrees(roll_pitch_yaw(base_from_frame(sensor))).round(1) + 0.0
    return f"roll {roll:g}, pitch {pitch:g} and yaw {yaw:g} degrees"
