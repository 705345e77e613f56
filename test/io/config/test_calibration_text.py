import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import (
    base_from_frame,
    notes_on_errors,
    notes_on_unmatched,
)
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, Link
from salient_slam.core.records import Mount
from salient_slam.estimation.motion.motion_model import CALIBRATION
from salient_slam.io.config.calibration_text import calibration_yaml
from salient_slam.io.config.settings_file import load_settings

UPRIGHT, OPTICAL = (0, 0, 0, 1), (-0.5, 0.5, -0.5, 0.5)
LINKS = [
    Link(0, "base_link", "plate", (0, 0, 0.4), (0, 0, 0.1, 1)),
    Link(0, "plate", "camera_link", (0.2, 0, 0.05), UPRIGHT),
    Link(0, "camera_link", "left", (0, 0.03, 0), UPRIGHT),
    Link(0, "left", "left_optical", (0, 0, 0), OPTICAL),
    Link(0, "plate", "laser", (0, 0, 0.05), (1, 0, 0, 0)),
    Link(0, "base_link", "up_optical", (0, 0, 0.5), UPRIGHT),
]
RECTIFICATION = Rotation.from_rotvec([0.01, 0.02, 0]).as_matrix()
ERRORS = np.array([0.02, -0.01, 0.05, 0.12, 0.03, -0.04, 0.02, 0.4])
PRIOR = np.array([0.02, 0.02, 0.03, 0.08, 0.03, 0.03, 0.02, 0.5])


def tree_of(links):
    tree = FrameTree()
    for link in links:
        tree.add(link, static=True)
    return tree


def estimate(sensor, frame, parameters, rectification=None):
    described = tree_of(LINKS).lookup("base_link", frame, 0).copy()
    if rectification is not None:
        described[:3, :3] = described[:3, :3] @ rectification.T
    applies = np.arange(8) < parameters
    sigmas = PRIOR * applies * (0.9, *[0.02] * 7)
    mount = Mount(frame, described, rectification)
    return SensorCalibration(sensor, mount, ERRORS * applies, sigmas, PRIOR * applies)


SENSORS = [
    estimate("stereo", "left_optical", 8, RECTIFICATION),
    estimate("ceiling", "up_optical", 6),
    estimate("laser", "laser", 4),
]


@pytest.fixture
def text():
    settings = load_settings(None, ["grid.resolution_m=0.1"])
    calibration = settings.calibration.updated(SENSORS, dict.fromkeys(CALIBRATION, 0.01))
    settings = replace(settings, calibration=calibration)
    return calibration_yaml(settings, SENSORS, tree_of(LINKS), "base_link", ["A remark."])


def test_the_file_gives_back_what_was_learnt_and_the_other_settings(text, tmp_path):
    (tmp_path / "robot.yaml").write_text(text)
    settings = load_settings(tmp_path / "robot.yaml")
    assert settings.grid.resolution_m == 0.1
    for read, learnt in zip(settings.calibration.sensors(), SENSORS, strict=True):
        assert (read.sensor, read.frame, read.unrevealed) == (learnt.sensor, learnt.frame, ["x_m"])
        np.testing.assert_allclose(read.base_from_sensor, learnt.base_from_sensor, atol=1e-4)
        np.testing.assert_allclose(read.errors[[3, 6, 7]], learnt.errors[[3, 6, 7]])
    per_start_or_imu = {"gyro_bias_rad_s", "gyro_stamps_late_s"}
    assert settings.calibration.known_wheels().keys() == set(CALIBRATION) - per_start_or_imu


def test_the_urdf_origins_put_each_frame_where_it_was_found(text):
    comments = " ".join(line.strip(" #") for line in text.splitlines())
    joints = re.findall(r'from "(\w+)" to "(\w+)" gets <origin xyz="(.*?)" rpy="(.*?)"', comments)
    assert [child for _, child, *_ in joints] == ["camera_link", "up_optical", "laser"]
    mended = list(LINKS)
    for parent, child, xyz, rpy in joints:
        turn = Rotation.from_euler("xyz", np.array(rpy.split(), float)).as_quat()
        mended.append(Link(0, parent, child, np.array(xyz.split(), float), turn))
    for sensor in SENSORS:
        pose = tree_of(mended).lookup("base_link", sensor.frame, 0)
        np.testing.assert_allclose(pose, base_from_frame(sensor), atol=1e-4)


def test_a_faultless_rectified_camera_is_where_tf_has_it():
    camera = replace(SENSORS[0], errors=np.zeros(8))
    in_tf = tree_of(LINKS).lookup("base_link", camera.frame, 0)
    np.testing.assert_allclose(se3.inverse(in_tf) @ base_from_frame(camera), np.eye(4), atol=1e-9)
    assert not notes_on_errors([camera])


def test_a_calibration_for_another_frame_is_not_passed_over_in_silence():
    given = ["calibration.laser.frame=LASER", "calibration.ceiling.frame=/up_optical"]
    (note,) = notes_on_unmatched(load_settings(None, given).calibration.sensors(), SENSORS)
    assert "for the frame 'LASER', but that sensor's is 'laser'" in note


def test_only_errors_that_are_large_and_sure_are_noted():
    (note,) = notes_on_errors([SENSORS[2], replace(SENSORS[1], sigmas=PRIOR)])
    assert "laser 'laser' differs from its description: yaw +2.86 deg, time offset +120 ms" in note


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["yaw_deg=3"], "has values but no frame"),
        (["frame=laser", "unrevealed=x_m, height"], "not 'height'"),
    ],
)
def test_a_calibration_that_makes_no_sense_is_refused(overrides, message):
    settings = load_settings(None, [f"calibration.laser.{one}" for one in overrides])
    with pytest.raises(SettingsError, match=message):
        settings.calibration.sensors()
