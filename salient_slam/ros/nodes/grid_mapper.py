"""The `grid_mapper` node: laser scans and the trajectory in; the occupancy grids out."""

from functools import partial

from nav_msgs.msg import OccupancyGrid
from rclpy.subscription import Subscription

from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Grid, Scan
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid.merging import merge_grids
from salient_slam.mapping.grid.stage import GridMapper
from salient_slam.ros import names
from salient_slam.ros.components.grid_publisher import GridPublisher
from salient_slam.ros.components.scan_mapping import ScanMappingNode
from salient_slam.ros.conversions.grids import grid_from_message
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.process import run

MAP_PERIOD_S = 1.0


class GridMapperNode(ScanMappingNode):
    def __init__(self) -> None:
        super().__init__("grid_mapper", ("grid",))
        self._mapper = self.session_client.register("grid", partial(GridMapper, self.settings.grid))
        self._changed = True
        self._laser_grid: Grid | None = None
        self._voxel_grid: Grid | None = None
        self._voxel_subscription: Subscription | None = None
        self._is_merge_due = True
        self._map = GridPublisher(self, names.MAP)
        self._merged = GridPublisher(self, names.MERGED_MAP)
        self.listen_to_calibration(self._calibrate)
        self.every(MAP_PERIOD_S, self._tick)

    def add_scan(self, scan: Scan) -> None:
        self._mapper.add_scan(scan)
        self._changed = True

    def follow(self, update: Track) -> None:
        self._mapper.follow(update)
        self._changed = True

    def figures(self) -> dict[str, float]:
        return super().figures() | dict(self._mapper.counts)

    def problems(self) -> dict[str, str]:
        return super().problems() | self._map.problems()

    def _calibrate(self, corrections: Corrections) -> None:
        self._mapper.calibrate(corrections)
        self._changed = True

    def _tick(self) -> None:
        """`voxel_mapper` projects its voxels only for a subscriber, so be one only when needed."""
        if self._merged.is_subscribed and self._voxel_subscription is None:
            receive = partial(self.guard, names.VOXEL_MAP, self._on_voxel_grid)
            self._voxel_subscription = self.create_subscription(
                OccupancyGrid, names.VOXEL_MAP, receive, latched()
            )
        elif not self._merged.is_subscribed and self._voxel_subscription is not None:
            self.destroy_subscription(self._voxel_subscription)
            self._voxel_subscription = None
        self.worker.submit(self._publish)

    def _on_voxel_grid(self, message: OccupancyGrid) -> None:
        self.worker.submit(partial(self._set_voxel_grid, message))

    def _set_voxel_grid(self, message: OccupancyGrid) -> None:
        self._voxel_grid, self._is_merge_due = grid_from_message(message), True

    def _publish(self) -> None:
        if self._changed:
            self._laser_grid, self._changed, self._is_merge_due = self._mapper.grid(), False, True
            self._map.publish(self._laser_grid)
        if self._is_merge_due and self._merged.is_subscribed:
            self._is_merge_due = False
            self._merged.publish(merge_grids(self._laser_grid, self._voxel_grid))


def main() -> int:
    return run(GridMapperNode, in_background=True)
