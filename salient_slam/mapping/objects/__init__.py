"""Where the taught objects are: sightings anchored to the trajectory, and the way to each."""

from salient_slam.mapping.objects.directions import Directions, where
from salient_slam.mapping.objects.stage import ObjectMap, ObjectMapSettings

__all__ = ["Directions", "ObjectMap", "ObjectMapSettings", "where"]
