"""The parameter file that `salient-slam calibrate` writes, with URDF origins in its comments."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import base_from_frame, sensor_name
from salient_slam.core.calibration_settings import roll_pitch_yaw
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, frame_name
from salient_slam.io.config.settings_text import comment_lines, yaml_scalar
from salient_slam.io.config.settings_values import flatten
from salient_slam.settings import Settings

SAME_DEVICE_M = 0.1
"""The frames inside one device, such as camera_link and its optical frames, lie this close."""
_HEAD = (
    "Give this file to the nodes as params_file:=FILE, or to salient-slam run as --params FILE. "
    "The poses are absolute, so it stays right if you also copy the origins below into the URDF."
)


def calibration_yaml(
    settings: Settings,
    sensors: Sequence[SensorCalibration],
    tree: FrameTree,
    base: str,
    remarks: Sequence[str],
) -> str:
    """`settings` hold the new calibration. Its other changes are kept: launch takes one file."""
    lines = [line for text in (_HEAD, *remarks) for line in (*comment_lines(text, ""), "#")][:-1]
    lines += ["/**:", "  ros__parameters:"]
    defaults = flatten(Settings())
    for name, (value, _) in flatten(settings).items():
        if value != defaults[name].value and not name.startswith("calibration."):
            lines.append(f"    {name}: {yaml_scalar(value)}")
    lines.append("    calibration:")
    for name, section in vars(settings.calibration).items():
        if getattr(section, "frame", True):
            for sensor in (one for one in sensors if one.sensor == name):
                lines += _urdf_comment(sensor, sensors, tree, frame_name(base))
            lines.append(f"      {name}:")
            lines += [f"        {key}: {yaml_scalar(one)}" for key, one in vars(section).items()]
    return "\n".join(lines) + "\n"


def _urdf_comment(
    sensor: SensorCalibration, sensors: Sequence[SensorCalibration], tree: FrameTree, base: str
) -> Iterator[str]:
    parent, child = _joint(sensor, sensors, tree, base)
    pose = base_from_frame(sensor)
    if child != sensor.frame:
        pose = pose @ tree.lookup(sensor.frame, child, 0.0)
    if parent != base:
        pose = tree.lookup(parent, base, 0.0) @ pose
    if sensor.frame == base:
        text = f"The {sensor_name(sensor)} is the base frame. Give it a link of its own, at"
    else:
        text = f"In the URDF, the joint from {json.dumps(parent)} to {json.dumps(child)} gets"
    yield from comment_lines(text, "      ")
    xyz, rpy = (
        " ".join(f"{round(value, 5) + 0.0:.5f}" for value in values)
        for values in (pose[:3, 3], roll_pitch_yaw(pose))
    )
    yield f'      #   <origin xyz="{xyz}" rpy="{rpy}"/>'


def _joint(
    sensor: SensorCalibration, sensors: Sequence[SensorCalibration], tree: FrameTree, base: str
) -> tuple[str, str]:
    """The parent and the child of the joint that holds the whole device.

    A camera's driver publishes the links below its body frame, so a URDF cannot change those.
    """
    lineage = tree.lineage(sensor.frame)
    if len(lineage) == 1 or sensor.frame == base or lineage[-1] != tree.lineage(base)[-1]:
        return base, lineage[-1] if sensor.frame != base else base
    # An IMU inside a camera moves with it, so it does not keep the camera from its body frame.
    others = [one.frame for one in sensors if one is not sensor and one.sensor != "imu"]
    shared = {frame for other in (base, *others) for frame in tree.lineage(other)}
    top = 0
    while top + 2 < len(lineage) and sensor.sensor not in ("laser", "imu"):
        above = lineage[top + 1]
        offset_m = np.linalg.norm(se3.apply(tree.lookup(above, sensor.frame, 0.0), np.zeros(3)))
        if above in shared or offset_m > SAME_DEVICE_M:
            break
        top += 1
    return (lineage[top + 1], lineage[top]) if top + 1 < len(lineage) else (base, sensor.frame)
