"""Beacons: points such as barcodes or reflectors, reported by range and bearing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import Observations
from salient_slam.estimation.filter.roles import POINT, Roles
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.landmark import (
    Discovery,
    Landmark,
    Match,
    Place,
)

ANONYMOUS = -1  # a beacon without a code, associated by position alone
BEACON_ROW = np.dtype(
    [
        ("code", "i4"),  # unique, or ANONYMOUS
        ("range", "f4"),
        ("bearing", "f4"),
        ("range_sigma", "f4"),
        ("bearing_sigma", "f4"),
    ]
)


@dataclass(eq=False)
class Beacon:
    """Its whole appearance is its code."""

    name: ClassVar[str] = "beacon"
    roles: ClassVar[Roles] = POINT
    code: int
    height_m: float

    def place(self, mean: Array) -> Place:
        return Place(mean, np.eye(2), self.height_m)


class BeaconFrameModel:
    """The beacons that one reading reported."""

    turn_reach: ClassVar[float] = 0.3
    camera_errors: ClassVar[tuple[int, ...]] = ()

    def __init__(self, observations: Observations, pose: Pose, covariance: Array) -> None:
        mount = observations.mount.base_from_sensor
        self._height_m = float(mount[2, 3])
        self._codes = observations.rows["code"].tolist()
        self._known: set[int] = set()
        self._sightings = [
            RangeBearing(se3.to_planar(mount), range_m, bearing, np.diag(np.square(sigmas)))
            for _, range_m, bearing, *sigmas in observations.rows.tolist()
        ]

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        self._known = {landmark.feature.code for landmark in landmarks} - {ANONYMOUS}
        return [
            Match(
                source, landmark, self._sightings[source], evidence=0.8 if code == ANONYMOUS else 2
            )
            for source, code in enumerate(self._codes)
            for landmark in landmarks
            if landmark.feature.code == code
        ]

    def learn(self, match: Match, pose: Pose) -> None:
        """A code never changes."""

    def discoveries(self, explained: Sequence[Match], pose: Pose) -> list[Discovery]:
        taken = {match.source for match in explained}
        return [
            Discovery(Beacon(self._codes[source], self._height_m), *sighting.locate(pose))
            for source, sighting in enumerate(self._sightings)
            if source not in taken and self._codes[source] not in self._known
        ]

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        coded = [
            match for match in self.matches(landmarks) if match.landmark.feature.code != ANONYMOUS
        ]
        if len(coded) < 2:
            return []
        seen = np.array([self._sightings[match.source].locate(np.zeros(3))[0] for match in coded])
        mapped = np.array([match.landmark.mean for match in coded])
        return [(se2.align(seen, mapped), np.diag(np.square([0.3, 0.3, 0.2])))]
