"""Regions, lamps and lines on the ceiling, from one upward camera."""

from salient_slam.perception.ceiling.features import (
    CeilingFeatures,
    CeilingOutput,
    CeilingSettings,
    uncalibrated_frame,
)

__all__ = ["CeilingFeatures", "CeilingOutput", "CeilingSettings", "uncalibrated_frame"]
