"""The places stage behind a laser whose calibration is still being learnt."""

from itertools import compress

import numpy as np

from salient_slam.core.arrays import Part, Pose
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid import beams as grid_beams
from salient_slam.mapping.places.stage import Places, PlacesSettings

MAX_SCANS = 3000
"""Kept from the start of a drive. Long before they are full, the calibration has settled."""
TOLERANCE = np.array([0.03, 0.03, 0.012, 0.03])
"""Of the laser's x, y, yaw and time offset: about what a wall's outline can resolve."""
STANDING = 0.01  # m and rad


class CalibratedPlaces:
    """Corrects scans for `places`, and builds that again when the calibration has moved.

    Doors and walls are judged from scans that `Places` does not keep, so moving them afterwards
    would not undo a judgement that a wrong calibration spoilt.
    """

    def __init__(self, settings: PlacesSettings, saved: Part | None = None) -> None:
        self.places = Places(settings, saved)
        self._settings, self._saved = settings, saved
        self._corrections = Corrections()
        self._scans: list[Scan] | None = []
        """As sent, since the start; None once there are too many."""
        self._track = Track()
        self._built_with = self._corrections

    def add_scan(self, scan: Scan) -> None:
        self.places.add_scan(self._corrections.scan(scan))
        geometry = [scan.stamp, scan.angle_min, scan.angle_increment]
        if self._scans is not None and np.isfinite(geometry).all():
            self._scans.append(grid_beams.compact(scan))
            if len(self._scans) >= MAX_SCANS:
                self._make_room(self._scans)

    def follow(self, update: Track) -> None:
        self.places.follow(update)
        if self._scans is not None:
            self._track.overwrite(update)

    def calibrate(self, corrections: Corrections) -> None:
        self._corrections = corrections
        if not self._scans:
            self._built_with = corrections
            return
        old, new = (_placing(one.scan(self._scans[0])) for one in (self._built_with, corrections))
        change = np.append(se2.between(old[:3], new[:3]), new[3] - old[3])
        if (abs(change) > TOLERANCE).any():
            self._build_again(self._scans)

    def save(self) -> Part:
        return self.places.save()

    def _build_again(self, scans: list[Scan]) -> None:
        """Labels and the rooms' ids do not come from scans, so they are carried over."""
        start = self._saved or Places(self._settings).save()
        named = {
            name: array
            for name, array in self.places.save().items()
            if name.startswith(("label", "room_seeds"))
        }
        self.places, self._built_with = (
            Places(self._settings, {**start, **named}),
            self._corrections,
        )
        for scan in scans:
            self.places.add_scan(self._corrections.scan(scan))
        self.places.follow(self._track)

    def _make_room(self, scans: list[Scan]) -> None:
        """A robot may stand for long before its first drive."""
        if len(self._track):
            poses = self._track.at(np.array([scan.stamp for scan in scans]))
            places = np.floor(poses / STANDING)
            scans = list(compress(scans, np.append(True, np.diff(places, axis=0).any(axis=1))))
        else:
            scans = scans[-MAX_SCANS // 2 :]
        self._scans = scans if len(scans) <= MAX_SCANS // 2 else None
        if self._scans is None:
            self._track = Track()


def _placing(scan: Scan) -> Pose:
    """The laser's x, y and yaw on the base, and the stamp."""
    return np.append(se3.to_planar(scan.mount.base_from_sensor), scan.stamp)
