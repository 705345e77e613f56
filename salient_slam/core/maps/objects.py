"""Taught objects: what a camera saw of them, and where they are in the map."""

import math
from dataclasses import dataclass

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Mount

MODELS_PART, OBJECTS_PART = "object_models", "objects"
"""The parts of a saved map that hold what was taught and what was found."""


@dataclass(frozen=True, eq=False)
class Sighting:
    """One detection, in the camera's optical frame."""

    name: str
    verified: bool
    """By SIFT. Otherwise it rests on colour or shape alone."""
    direction: Array
    """A unit vector to the middle of what is seen."""
    extent: tuple[float, float]
    """Width and height over distance."""
    outlined: bool = True
    """Whether the box is the object's outline: neither a search window nor cut by the image."""
    range_m: float | None = None
    """To the surface, by stereo."""
    range_sigma_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Look:
    """One frame that was searched for objects. An object's absence from it is evidence too."""

    stamp: float
    mount: Mount
    field: Array
    """(2, 2): the least and the greatest x/z and y/z in view."""
    focal_px: float
    sightings: list[Sighting]
    disparity_at_1m_px: float = math.inf
    """The focal length times the baseline, of a camera that measures range."""


@dataclass(frozen=True, eq=False)
class MappedObject:
    name: str
    position: Array
    """(3,) m: its centre in the map frame."""
    covariance: Array
    """3x3, relative to the map around it."""
    last_seen: float
    """By the sensors' clock in the session that saw it."""
    verified: bool
    viewpoint: Pose
    """The nearest place from which the robot saw it, facing it."""
    room: int | None
    """None in a map without a graph."""
