"""The `grid_mapper` node: laser scans and the trajectory in; the occupancy grid out."""

from functools import partial

from nav_msgs.msg import OccupancyGrid

from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid.stage import GridMapper
from salient_slam.ros import names
from salient_slam.ros.components.scan_mapping import ScanMappingNode
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.process import run

MAP_PERIOD_S = 1.0


class GridMapperNode(ScanMappingNode):
    def __init__(self) -> None:
        super().__init__("grid_mapper", ("grid",))
        self._mapper = self.session_client.register("grid", partial(GridMapper, self.settings.grid))
        self._changed = True
        self._map = self.create_publisher(OccupancyGrid, names.MAP, latched())
        self.listen_to_calibration(self._calibrate)
        self.every(MAP_PERIOD_S, partial(self.worker.submit, self._publish_map))

    def add_scan(self, scan: Scan) -> None:
        self._mapper.add_scan(scan)
        self._changed = True

    def follow(self, update: Track) -> None:
        self._mapper.follow(update)
        self._changed = True

    def figures(self) -> dict[str, float]:
        return super().figures() | dict(self._mapper.counts)

    def _calibrate(self, corrections: Corrections) -> None:
        self._mapper.calibrate(corrections)
        self._changed = True

    def _publish_map(self) -> None:
        if self._changed and (grid := self._mapper.grid()) is not None:
            header = outgoing.header(self.now(), frame_name(self.settings.frames.map))
            self._map.publish(outgoing.occupancy_grid(grid, header))
        self._changed = False


def main() -> int:
    return run(GridMapperNode, in_background=True)
