"""All stages wired together in one process: sensor records in, a `Result` out."""

from salient_slam.pipeline.pose_side import POSE_SENSORS
from salient_slam.pipeline.wiring import Pipeline

__all__ = ["POSE_SENSORS", "Pipeline"]
