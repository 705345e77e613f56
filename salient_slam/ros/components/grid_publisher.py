"""A latched topic of occupancy grids in the map frame."""

from nav_msgs.msg import OccupancyGrid

from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import Grid
from salient_slam.io.diagnostics.graph_checks import map_conflict
from salient_slam.ros.components.system_monitor import other_publishers
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched


class GridPublisher:
    def __init__(self, node: BaseNode, topic: str) -> None:
        self._node, self._topic = node, topic
        self._publisher = node.create_publisher(OccupancyGrid, topic, latched())

    @property
    def is_subscribed(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, grid: Grid | None) -> None:
        """None, which a mapper returns until it has seen something, is not published."""
        if grid is not None:
            header = outgoing.header(self._node.now(), frame_name(self._node.settings.frames.map))
            self._publisher.publish(outgoing.occupancy_grid(grid, header))

    def problems(self) -> dict[str, str]:
        """A second publisher, such as Nav2's map_server."""
        others = other_publishers(self._node, self._topic)
        return {self._publisher.topic_name: map_conflict(others)} if others else {}
