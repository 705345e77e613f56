"""A sensor's calibration in the user's terms: what is off, and what the drive did not reveal."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from salient_slam.core.arrays import Transform
from salient_slam.core.calibration import PARAMETERS, YAW, SensorCalibration

SIGNIFICANT_SIGMAS = 3.0
SENSOR_NAMES = {"laser": "laser", "imu": "IMU", "beacon": "beacon sensor"}


class Quantity(NamedTuple):
    """One of `calibration.PARAMETERS`, as it is shown."""

    name: str
    unit: str
    per_si_unit: float
    decimals: int
    notable: float
    """In its unit: an error that is worth mending on the robot."""
    revealed_by: str

    def text(self, value: float, sign: str = "+") -> str:
        return f"{round(value * self.per_si_unit, self.decimals) + 0.0:{sign}.{self.decimals}f}"

    def with_sigma(self, error: float, sigma: float, plus_minus: str) -> str:
        """An IMU's tilt is read from gravity, and has no sigma."""
        return self.text(error) + (f" {plus_minus} {self.text(sigma, sign='')}" if sigma else "")


_DEGREES = math.degrees(1)
_TURN = "turn on the spot, a full circle each way"
_STRAIGHT = "drive a few metres straight"
_START_STOP = "start and stop turning often and briskly"
_BOTH = "both turn and drive straight, with texture in view"
_NEAR_FAR = "drive up to textured things from several metres away"
_SECOND_SENSOR = "add a laser or a ceiling camera, since bearings alone cannot tell them"
_NO_HELP = {"forward", "imu"}
QUANTITIES = dict(
    zip(
        PARAMETERS,
        (
            Quantity("x", "mm", 1000, 0, 30, _TURN),
            Quantity("y", "mm", 1000, 0, 30, _TURN),
            Quantity("yaw", "deg", _DEGREES, 2, 1, _STRAIGHT),
            Quantity("time offset", "ms", 1000, 0, 30, _START_STOP),
            Quantity("roll", "deg", _DEGREES, 2, 1, _BOTH),
            Quantity("pitch", "deg", _DEGREES, 2, 1, _BOTH),
            Quantity("focal length", "%", 100, 2, 1, _TURN),
            Quantity("disparity offset", "px", 1, 2, 0.25, _NEAR_FAR),
        ),
        strict=True,
    )
)


def sensor_name(sensor: SensorCalibration) -> str:
    return f"{SENSOR_NAMES.get(sensor.sensor, f'{sensor.sensor} camera')} '{sensor.frame}'"


def estimated(sensor: SensorCalibration) -> dict[str, tuple[float, float]]:
    """The error and the sigma of each parameter that applies to this sensor."""
    columns = PARAMETERS, sensor.errors.tolist(), sensor.sigmas.tolist(), sensor.prior_sigmas
    return {
        name: (error, sigma)
        for name, error, sigma, prior in zip(*columns, strict=True)
        if prior > 0 or error
    }


def base_from_frame(sensor: SensorCalibration) -> Transform:
    """The estimated pose of its TF frame, against which a rectified view is turned."""
    pose = sensor.base_from_sensor.copy()
    if (rectification := sensor.described.rectification) is not None:
        pose[:3, :3] = pose[:3, :3] @ rectification
    return np.asarray(pose)


def notes_on_errors(sensors: Iterable[SensorCalibration]) -> list[str]:
    """A sentence for each sensor that is notably and surely off."""
    notes = []
    for sensor in sensors:
        errors = [
            f"{quantity.name} {quantity.text(error)} {quantity.unit}"
            for name, (error, sigma) in estimated(sensor).items()
            if abs(error) * (quantity := QUANTITIES[name]).per_si_unit >= quantity.notable
            and abs(error) > SIGNIFICANT_SIGMAS * sigma
        ]
        if errors:
            notes.append(
                f"The {sensor_name(sensor)} differs from its description: {', '.join(errors)}. "
                "This run allowed for it. To start right, use `salient-slam calibrate`."
            )
    return notes


def notes_on_unmatched(
    known: Iterable[SensorCalibration], sensors: Collection[SensorCalibration]
) -> list[str]:
    """A sentence for each earlier calibration that names another frame than its sensor has."""
    frames = {one.sensor: one.frame for one in sensors}
    return [
        f"calibration.{one.sensor} is not used: it is for the frame '{one.frame}', but that "
        f"sensor's is '{frames[one.sensor]}'. Correct the name, or calibrate again."
        for one in known
        if one.sensor in frames and all(one.frame != other.frame for other in sensors)
    ]


def notes_on_unrevealed(sensors: Collection[SensorCalibration]) -> list[str]:
    """What the drive could not tell, and how to drive so that it does."""
    notes = []
    for sensor in sensors:
        by_advice: dict[str, list[str]] = {}
        needs_help = sensor.sensor == "forward" and {one.sensor for one in sensors} <= _NO_HELP
        for name in sensor.unrevealed:
            is_withheld = needs_help and name in PARAMETERS[: YAW + 1]
            advice = _SECOND_SENSOR if is_withheld else QUANTITIES[name].revealed_by
            by_advice.setdefault(advice, []).append(QUANTITIES[name].name)
        notes += [
            f"The drive did not reveal the {' and '.join(names)} of the {sensor_name(sensor)}: "
            f"{advice}."
            for advice, names in by_advice.items()
        ]
        if sensor.sensor == "imu":
            notes.append(
                f"The position and the yaw of the {sensor_name(sensor)} are not learnt: a gyro "
                "reads the same turn anywhere on the robot."
            )
        elif sensor.sensor == "ceiling":
            notes.append(
                f"No drive reveals the focal length of the {sensor_name(sensor)}, since a longer "
                "lens looks like a lower ceiling: use camera_calibration."
            )
    return [*notes, "No drive on a level floor reveals a sensor's height: measure it."]
