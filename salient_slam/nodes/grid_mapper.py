"""The `grid_mapper` node: laser scans and the trajectory in; the occupancy grid out."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from salient_slam.core.frames import frame_name
from salient_slam.core.laser import LaserTiming
from salient_slam.core.records import Scan
from salient_slam.io.sensors import Role
from salient_slam.mapping.grid import GridMapper
from salient_slam.nodes import graph, outgoing, wire
from salient_slam.nodes.base import run
from salient_slam.nodes.inputs import latched
from salient_slam.nodes.stage import KeepingNode

BACKLOG = 1000
"""Scans must outlast a redraw of the whole map."""
MAP_PERIOD_S = 1.0


class GridMapperNode(KeepingNode):
    def __init__(self) -> None:
        super().__init__("grid_mapper", ("grid",), (Role.SCAN,), BACKLOG)
        self._mapper = self.keeper.keep("grid", partial(GridMapper, self.settings.grid))
        self._changed = True
        if self.keeper.localize:
            self.stop_listening(self.sensors[Role.SCAN])
        else:
            self.listen(PointCloud2, graph.TRAJECTORY_UPDATES, self._on_update, wire.DEPTH)
        self._timing = LaserTiming()
        self.listen(PointCloud2, graph.LASER_TIMING, self._on_timing, 1, optional=True)
        self._map = self.create_publisher(OccupancyGrid, graph.MAP, latched())
        self.every(MAP_PERIOD_S, partial(self.worker.submit, self._publish_map))

    def on_record(self, scan: Scan) -> None:
        self.worker.submit(partial(self._feed, self._mapper.add_scan, self._timing.apply(scan)))

    def figures(self) -> dict[str, float]:
        return super().figures() | dict(self._mapper.counts)

    def _on_timing(self, cloud: PointCloud2) -> None:
        self._timing = wire.timing_from_cloud(cloud)

    def _on_update(self, cloud: PointCloud2) -> None:
        self.worker.submit(partial(self._feed, self._mapper.follow, wire.track_from_cloud(cloud)))

    def _feed(self, add: Callable[[Any], None], record: Any) -> None:
        add(record)
        self._changed = True

    def _publish_map(self) -> None:
        if self._changed and (grid := self._mapper.grid()) is not None:
            header = outgoing.header(self.now(), frame_name(self.settings.frames.map))
            self._map.publish(outgoing.occupancy_grid(grid, header))
        self._changed = False


def main() -> int:
    return run(GridMapperNode)
