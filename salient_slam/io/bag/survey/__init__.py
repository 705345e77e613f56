"""Works out from types, names, calibration and TF which recorded topics are which sensor."""

from salient_slam.io.bag.recording import Recording
from salient_slam.io.bag.survey.cameras import find_cameras
from salient_slam.io.bag.survey.choices import Choices, resolved
from salient_slam.io.bag.survey.imu import find_imu
from salient_slam.io.bag.survey.lasers import find_lasers
from salient_slam.io.bag.survey.odometry import find_odometry
from salient_slam.io.bag.survey.sources import Survey
from salient_slam.io.bag.survey.surveyor import Surveyor
from salient_slam.settings import FrameSettings


def survey_bag(bag: Recording, frames: FrameSettings, choices: Choices | None = None) -> Survey:
    """Find the sensors and try each on its first messages."""
    surveyor = Surveyor(bag, frames, resolved(choices or {}, bag))
    for find in (find_odometry, find_lasers, find_cameras, find_imu):
        find(surveyor)
    return surveyor.survey
