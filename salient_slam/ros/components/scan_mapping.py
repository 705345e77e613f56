"""The base of the nodes that build a map from laser scans and the estimated trajectory."""

from collections.abc import Collection
from functools import partial

from sensor_msgs.msg import PointCloud2

from salient_slam.core.geometry.track import Track
from salient_slam.core.observations.laser import LaserTiming, SelfMask
from salient_slam.core.records import Scan
from salient_slam.io.sensors.roles import Role
from salient_slam.ros import names
from salient_slam.ros.conversions import wire
from salient_slam.ros.runtime.stage import PersistentNode, StageNode

BACKLOG = 1000
"""Enough to queue all scans that arrive while the whole map is rebuilt."""


class LearntTiming:
    """The laser's clock offset, sweep order and self mask, as `laser_features` last gave them."""

    def __init__(self, node: StageNode) -> None:
        self._timing, self._mask = LaserTiming(), SelfMask()
        node.listen(PointCloud2, names.LASER_SELF_MASK, self._on_mask, 1, optional=True)
        node.listen(PointCloud2, names.LASER_TIMING, self._on_timing, 1, optional=True)

    def apply(self, scan: Scan) -> Scan:
        return self._timing.apply(self._mask.apply(scan))

    def _on_mask(self, cloud: PointCloud2) -> None:
        self._mask = wire.self_mask_from_cloud(cloud)

    def _on_timing(self, cloud: PointCloud2) -> None:
        self._timing = wire.timing_from_cloud(cloud)


class ScanMappingNode(PersistentNode):
    """Calls `add_scan` and `follow` on the worker. With `localize` it calls neither."""

    def __init__(self, name: str, sections: Collection[str]) -> None:
        super().__init__(name, sections, (Role.SCAN,), BACKLOG)
        if self.session_client.localize:
            self.stop_listening(self.sensors[Role.SCAN])
        else:
            self.listen(PointCloud2, names.TRAJECTORY_UPDATES, self._on_update, wire.DEPTH)
        self._timing = LearntTiming(self)

    def add_scan(self, scan: Scan) -> None:
        raise NotImplementedError

    def follow(self, update: Track) -> None:
        raise NotImplementedError

    def on_record(self, scan: Scan) -> None:
        self.worker.submit(partial(self.add_scan, self._timing.apply(scan)))

    def _on_update(self, cloud: PointCloud2) -> None:
        self.worker.submit(partial(self.follow, wire.track_from_cloud(cloud)))
