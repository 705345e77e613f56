"""The base of the nodes that build a map from laser scans and the estimated trajectory."""

from collections.abc import Callable, Collection
from functools import partial

from sensor_msgs.msg import PointCloud2

from salient_slam.core.geometry.track import Track
from salient_slam.core.observations.laser import LaserTiming, SelfMask
from salient_slam.core.records import Scan
from salient_slam.io.sensors.roles import Role
from salient_slam.mapping.corrections import Corrections
from salient_slam.perception.laser.front_end import MAX_LASERS
from salient_slam.ros import names
from salient_slam.ros.components.calibration_topic import CalibrationListener
from salient_slam.ros.conversions import wire
from salient_slam.ros.runtime.stage import PersistentNode, StageNode

BACKLOG = 1000
"""Enough to queue all scans that arrive while the whole map is rebuilt."""


class ScanCleaner:
    """Applies the beam order and the self mask that `laser_features` last reported.

    The time offset is left to the calibration.
    """

    def __init__(self, node: StageNode) -> None:
        self._timings, self._masks = {"": LaserTiming()}, {"": SelfMask()}
        node.listen(PointCloud2, names.LASER_SELF_MASK, self._on_mask, MAX_LASERS, optional=True)
        node.listen(PointCloud2, names.LASER_TIMING, self._on_timing, MAX_LASERS, optional=True)

    def apply(self, scan: Scan) -> Scan:
        timing = self._timings.get(scan.mount.frame, self._timings[""])
        return timing.apply(self._masks.get(scan.mount.frame, self._masks[""]).apply(scan))

    def _on_mask(self, cloud: PointCloud2) -> None:
        mask = wire.self_mask_from_cloud(cloud)
        self._masks[mask.frame] = mask

    def _on_timing(self, cloud: PointCloud2) -> None:
        timing = wire.timing_from_cloud(cloud)
        self._timings[timing.frame] = LaserTiming(is_reversed=timing.is_reversed)


class ScanMappingNode(PersistentNode):
    """Calls `add_scan` and `follow` on the worker. With `localize` it calls neither."""

    def __init__(self, name: str, sections: Collection[str]) -> None:
        super().__init__(name, sections, (Role.SCAN,), BACKLOG)
        if self.session_client.localize:
            self.stop_listening(self.sensors[Role.SCAN])
        else:
            self.listen(PointCloud2, names.TRAJECTORY_UPDATES, self._on_update, wire.DEPTH)
        self._cleaner = ScanCleaner(self)

    def listen_to_calibration(self, calibrate: Callable[[Corrections], None]) -> None:
        """Call once the stage is built."""
        if not self.session_client.localize:
            CalibrationListener(
                self, lambda new: self.worker.submit_urgent(partial(calibrate, new))
            )

    def add_scan(self, scan: Scan) -> None:
        raise NotImplementedError

    def follow(self, update: Track) -> None:
        raise NotImplementedError

    def on_record(self, scan: Scan) -> None:
        self.worker.submit(partial(self.add_scan, self._cleaner.apply(scan)))

    def _on_update(self, cloud: PointCloud2) -> None:
        self.worker.submit(partial(self.follow, wire.track_from_cloud(cloud)))
