"""What `ekf_slam` shows in RViz. Building those messages is slow, so it has a thread of its own."""

from functools import partial

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from salient_slam.core.arrays import Rows
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport
from salient_slam.estimation.estimator import Estimator
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.conversions.clouds import cloud_from_rows
from salient_slam.ros.markers.closure_markers import closure_markers
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.worker import Worker


class Displays:
    def __init__(self, node: BaseNode) -> None:
        self._path = node.create_publisher(Path, names.PATH, 1)
        self._landmarks = node.create_publisher(PointCloud2, names.LANDMARKS, 1)
        self._uncertainty = node.create_publisher(MarkerArray, names.LANDMARK_UNCERTAINTY, 1)
        self._closures = node.create_publisher(MarkerArray, names.CLOSURES, 1)
        self._thread = Worker(1, partial(node.guard, "displays"))
        self._spare_poses: list[PoseStamped] = []

    def show(self, estimator: Estimator, landmarks: Rows, header: Header) -> None:
        """Call from the thread that may use the estimator."""
        track = estimator.trajectory() if self._path.get_subscription_count() else Track()
        closures = estimator.closures() if self._closures.get_subscription_count() else None
        self._thread.submit(partial(self._publish, track, landmarks, closures, header))

    def close(self) -> None:
        self._thread.stop()

    def _publish(
        self, track: Track, landmarks: Rows, closures: list[ClosureReport] | None, header: Header
    ) -> None:
        self._landmarks.publish(cloud_from_rows(header, landmarks))
        if self._uncertainty.get_subscription_count():
            self._uncertainty.publish(outgoing.uncertainty_markers(landmarks, header))
        if closures is not None:
            self._closures.publish(closure_markers(closures, header))
        if len(track):
            path = outgoing.path(track, header.frame_id, self._spare_poses)
            self._path.publish(path)
            self._spare_poses = path.poses
