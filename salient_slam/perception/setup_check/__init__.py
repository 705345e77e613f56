"""Finds gross faults of the robot's set-up, by comparing each sensor's motion with the wheels'."""

from salient_slam.perception.setup_check.frozen_wheels import FrozenWheels
from salient_slam.perception.setup_check.stage import SetupCheck, SetupCheckSettings

__all__ = ["FrozenWheels", "SetupCheck", "SetupCheckSettings"]
