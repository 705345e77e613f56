import numpy as np
import pytest

from benchmarks.gaze import drive
from salient_slam.behaviour.gaze import GazeControl, GazeSettings
from salient_slam.behaviour.senses import Senses
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import LANDMARK_ROW, ForwardFrame, Mount
from salient_slam.sim.simulation import SimulatorSettings

SURE, UNSURE = 1e-4 * np.eye(3), 0.1 * np.eye(3)
OLD = np.array([(2, 2, 1, 0.01, 0, 0.01, 1, 0, 50, 0, 0)], LANDMARK_ROW)
YOUNG = np.array([(2, -2, 1, 0.1, 0, 0.1, 2, 0, 2, 0, 0)], LANDMARK_ROW)


class Robot:
    """It has just seen the young landmark on its right, and knows the old one on its left."""

    def __init__(self, head_yaw=0.0):
        base_from_head = se3.from_planar(np.array([0, 0, head_yaw]), 1.0)
        self._mount = Mount("ptz", base_from_head @ Aim().head_from_optical())
        self.gaze = GazeControl(GazeSettings(), PtzSettings())
        self.gaze.add_landmarks(0.0, OLD)
        self.gaze.add_landmarks(1.0, np.concatenate([OLD, YOUNG]))
        assert self.pan(1.0, SURE) is None

    def pan(self, stamp, covariance, heading=0.0):
        frame = ForwardFrame(stamp, self._mount, Camera.pinhole(640, 480, 727.0), None)
        aim = self.gaze.step(Senses(stamp, np.array([0, 0, heading]), Aim(), frame), covariance)
        return aim and aim.pan


@pytest.mark.parametrize("head_yaw", [0.0, 0.4])
def test_a_young_landmark_is_kept_in_view_as_the_robot_turns(head_yaw):
    robot = Robot(head_yaw)
    assert robot.pan(2.0, SURE) == pytest.approx(-np.pi / 4 - head_yaw)
    assert robot.pan(3.0, SURE, heading=0.3) == pytest.approx(-np.pi / 4 - head_yaw - 0.3)
    assert robot.gaze.choices == {"track": 1}


def test_an_unsure_robot_looks_for_a_known_landmark_but_does_not_insist():
    robot = Robot()
    assert robot.pan(2.0, UNSURE) == pytest.approx(np.pi / 4)
    robot.pan(5.0, UNSURE)
    assert robot.gaze.choices == {"redetect": 1, "explore": 1}


def test_exploring_looks_where_there_is_nothing_yet_and_moves_on():
    robot = Robot()
    pans = np.array([robot.pan(stamp, SURE) for stamp in (10.0, 13.0, 16.0, 19.0)])
    assert robot.gaze.choices == {"explore": 4}
    assert np.diff(np.sort(pans)).min() > np.radians(47.5) / 2
    assert abs(abs(pans) - np.pi / 4).min() > 0.3


def test_in_closed_loop_it_maps_with_all_three_behaviours():
    outcome = drive(SimulatorSettings(rows=1, columns=2, image_width=320), with_gaze=True)
    assert set(outcome.choices) == {"redetect", "track", "explore"}
    assert outcome.landmarks > 20
    assert outcome.error_m < 0.08
