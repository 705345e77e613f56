"""The laser stage: scan matching for each of the robot's lasers."""

import math
from dataclasses import dataclass, replace

from salient_slam.core.observations.laser import LaserTiming, SelfMask
from salient_slam.core.records import Motion, Observations, Odometry, Scan
from salient_slam.core.schema import setting
from salient_slam.perception.laser.odometry import LaserOdometry

MAX_LASERS = 4
HANDOVER_S = 0.5
"""Another laser's motion takes over from one that has not fixed the pose for this long."""
FIXED_SIGMA_M = 0.5


@dataclass(frozen=True)
class LaserSettings:
    """The laser's part in the pose."""

    rate_hz: float = setting(
        5.0,
        "How often a scan is matched while the robot moves slowly; half as often if steadily.",
        0.5,
        50.0,
        live=True,
    )


class LaserFrontEnd:
    """Both methods give what is now ready: a `Motion`, "wall" and "scan" observations.

    Lasers are told apart by their frames. All give observations, but only one at a time gives
    motion, because the graph chains a source's steps end to end.
    """

    def __init__(self, settings: LaserSettings) -> None:
        self._settings = settings
        self._lasers: dict[str, LaserOdometry] = {}
        self._latest, self._latest_frame = self._new_laser(), ""
        self._leader = ""
        self._fixed_at = self._reached = -math.inf

    @property
    def timing(self) -> LaserTiming:
        """Of the latest scan's laser. Apply it wherever else scans are used, after `self_mask`."""
        return replace(self._latest.timing, frame=self._latest_frame)

    @property
    def self_mask(self) -> SelfMask:
        mask = self._latest.self_mask
        return replace(mask, frame=self._latest_frame) if self._latest_frame else mask

    def add_odometry(self, odometry: Odometry) -> list[Motion | Observations]:
        lasers = self._lasers.values() or [self._latest]
        return self._chained([item for one in lasers for item in one.add_odometry(odometry)])

    def add_scan(self, scan: Scan) -> list[Motion | Observations]:
        frame = scan.mount.frame
        if frame not in self._lasers:
            if len(self._lasers) == MAX_LASERS:
                return []
            self._lasers[frame] = self._new_laser() if self._lasers else self._latest
        self._latest = self._lasers[frame]
        self._latest_frame = frame if len(self._lasers) > 1 else ""
        return self._chained(self._latest.add_scan(scan))

    def _new_laser(self) -> LaserOdometry:
        return LaserOdometry(lambda: self._settings.rate_hz)

    def _chained(self, items: list[Motion | Observations]) -> list[Motion | Observations]:
        return [one for one in items if isinstance(one, Observations) or self._leads(one)]

    def _leads(self, motion: Motion) -> bool:
        assert motion.mount
        is_fixed = motion.covariance[:2, :2].trace() < FIXED_SIGMA_M**2
        is_due = is_fixed and motion.start > self._fixed_at + HANDOVER_S
        if not self._leader or (is_due and motion.mount.frame != self._leader):
            self._leader, self._fixed_at = motion.mount.frame, motion.stamp
            if motion.start < self._reached:
                return False
        if motion.mount.frame != self._leader:
            return False
        self._reached = motion.stamp
        self._fixed_at = motion.stamp if is_fixed else self._fixed_at
        return True
