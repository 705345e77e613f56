"""The `laser_features` node: scans and odometry in; motion, walls and thinned scans out."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sensor_msgs.msg import PointCloud2

from salient_slam.core.records import Motion, Observations, Odometry, Scan
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.laser import LaserFrontEnd
from salient_slam.ros import names
from salient_slam.ros.conversions import wire
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import StageNode

BACKLOG = 60
"""About a second of both."""


class LaserFeaturesNode(StageNode):
    def __init__(self) -> None:
        super().__init__("laser_features", ("laser",), (Role.SCAN, Role.ODOMETRY), BACKLOG)
        self._stage = LaserFrontEnd(self.settings.laser)
        self._observations = {
            kind: self.create_publisher(
                PointCloud2, names.OBSERVATIONS.format(kind=kind), wire.DEPTH
            )
            for kind in ("wall", "scan")
        }
        self._motion = self.create_publisher(PointCloud2, names.MOTION, wire.DEPTH)
        self._timing = self.create_publisher(PointCloud2, names.LASER_TIMING, latched())
        self._mask = self.create_publisher(PointCloud2, names.LASER_SELF_MASK, latched())

    def on_record(self, record: Scan | Odometry) -> None:
        add = self._stage.add_scan if isinstance(record, Scan) else self._stage.add_odometry
        self.worker.submit(partial(self._process, add, record))

    def figures(self) -> dict[str, float]:
        timing = self._stage.timing
        return super().figures() | {
            "clock offset s": timing.offset_s,
            "beams reversed": int(timing.is_reversed),
        }

    def _process(self, add: Callable[[Any], list[Motion | Observations]], record: Any) -> None:
        timing, mask = self._stage.timing, self._stage.self_mask
        for item in add(record):
            if isinstance(item, Motion):
                self._motion.publish(wire.cloud_from_motion(item, self.base_frame))
            else:
                self._observations[item.kind].publish(wire.cloud_from_observations(item))
        if self._stage.timing != timing:
            self._timing.publish(wire.cloud_from_timing(self._stage.timing, record.stamp))
        if self._stage.self_mask != mask:
            self._mask.publish(wire.cloud_from_self_mask(self._stage.self_mask, record.stamp))


def main() -> int:
    return run(LaserFeaturesNode)
