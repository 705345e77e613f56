"""Motion, wall lines and thinned scans from a 2D laser."""

from salient_slam.perception.laser.front_end import LaserFrontEnd, LaserSettings

__all__ = ["LaserFrontEnd", "LaserSettings"]
