"""The pose that `ekf_slam` publishes: `slam/pose`, `slam/localised` and TF."""

from collections.abc import Callable
from dataclasses import replace

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Bool

from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import PoseEstimate
from salient_slam.ros import names
from salient_slam.ros.components.latency import LatencyMonitor
from salient_slam.ros.components.system_monitor import SystemMonitor
from salient_slam.ros.components.tf_broadcaster import TfBroadcaster
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.stage import StageNode


class PoseOutput:
    """Only jobs of the node's worker may call its methods. Nothing goes out unless `is_active`."""

    def __init__(
        self, node: StageNode, monitor: SystemMonitor, is_active: Callable[[], bool]
    ) -> None:
        self._node, self._is_active = node, is_active
        self._map_frame = frame_name(node.settings.frames.map)
        self.estimate: PoseEstimate | None = None
        """It is replaced whole, so the executor reads it without waiting for the worker."""
        self.was_ever_localised = False
        self.latency = LatencyMonitor()
        self.tf = TfBroadcaster(node, monitor, is_active)
        self._published: PoseEstimate | None = None
        self._pose = node.create_publisher(PoseWithCovarianceStamped, names.POSE, 10)
        self._localised = node.create_publisher(Bool, names.LOCALISED, latched())
        self._localised.publish(Bool(data=False))

    def show(self, estimate: PoseEstimate | None, is_visual: bool) -> None:
        repairer = self._node.repairer
        if estimate and repairer.repairs:  # TF has the driver's odom -> base, however wrong.
            estimate = replace(estimate, odom_from_base=repairer.as_sent(estimate.odom_from_base))
        self.estimate = estimate
        self.was_ever_localised |= estimate is not None
        self.tf.show(estimate, is_visual)
        self.publish()

    def publish(self) -> None:
        """Call it also when `is_active` has changed."""
        estimate = self.estimate if self._is_active() else None
        earlier, self._published = self._published, estimate
        if (estimate is None) != (earlier is None):
            self._localised.publish(Bool(data=estimate is not None))
        if estimate is None:
            return
        # A correction does not wait for the next odometry, so a stamp may come twice.
        is_corrected = self.latency.note_pose(estimate.stamp, self._node.now())
        if is_corrected or earlier is None or estimate.stamp != earlier.stamp:
            self._pose.publish(outgoing.pose_with_covariance(estimate, self._map_frame))
