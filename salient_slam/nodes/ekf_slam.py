"""The `ekf_slam` node: odometry and observations in; the pose, path and landmarks out."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from salient_slam.core import se3
from salient_slam.core.arrays import Transform
from salient_slam.core.frames import frame_name
from salient_slam.core.records import Odometry, PoseEstimate
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.io.sensors import Role
from salient_slam.nodes import graph, outgoing, wire
from salient_slam.nodes.base import run
from salient_slam.nodes.clouds import cloud_from_rows
from salient_slam.nodes.inputs import latched
from salient_slam.nodes.stage import TF_DEPTH, StageNode

BACKLOG = 500
TF_PERIOD_S = 0.05
TF_POSTDATE_S = 0.3
"""`map -> odom` is stamped this far ahead, so that a lookup at a sensor's stamp need not wait."""
TRAJECTORY_PERIOD_S = 0.5
DISPLAY_PERIOD_S = 1.0


class EkfSlamNode(StageNode):
    def __init__(self) -> None:
        super().__init__("ekf_slam", ("odometry", "filter"), (Role.ODOMETRY,), BACKLOG)
        self._map_frame = frame_name(self.settings.frames.map)
        self._odom_frame = frame_name(self.settings.frames.odom)
        self._estimator = Estimator(self.settings.odometry, self.settings.filter)
        # The worker replaces these whole, so the executor reads them without waiting for it.
        self._estimate: PoseEstimate | None = None
        self._visual_estimate: PoseEstimate | None = None
        self._filter_figures: dict[str, float] = {}
        self._coasted_m = 0.0
        self._sent_stamps: dict[str, float] = {}

        for kind in wire.OBSERVATION_ROWS:
            topic = graph.OBSERVATIONS.format(kind=kind)
            self.listen(
                PointCloud2, topic, partial(self._on_observations, kind), wire.DEPTH, optional=True
            )
        self.listen(PointCloud2, graph.MOTION, self._on_motion, wire.DEPTH, optional=True)

        self._tf_out = self.create_publisher(TFMessage, graph.TF, TF_DEPTH)
        self._pose = self.create_publisher(PoseWithCovarianceStamped, graph.POSE, 10)
        self._updates = self.create_publisher(
            PointCloud2, graph.TRAJECTORY_UPDATES, latched(wire.DEPTH)
        )
        self._path = self.create_publisher(Path, graph.PATH, 1)
        self._landmarks = self.create_publisher(PointCloud2, graph.LANDMARKS, 1)
        self._uncertainty = self.create_publisher(MarkerArray, graph.LANDMARK_UNCERTAINTY, 1)

        self.every(TF_PERIOD_S, self._broadcast)
        self.every(TRAJECTORY_PERIOD_S, partial(self.worker.submit, self._publish_update))
        self.every(DISPLAY_PERIOD_S, partial(self.worker.submit, self._publish_displays))

    def on_record(self, odometry: Odometry) -> None:
        self.worker.submit(partial(self._fuse, self._estimator.add_odometry, odometry))

    def figures(self) -> dict[str, float]:
        return super().figures() | self._filter_figures

    def problems(self) -> dict[str, str]:
        problems = super().problems()
        topic = self.sensors[Role.ODOMETRY].topic
        if self._visual_estimate is not None and topic in problems:
            problems[topic] += ". Until then stereo visual odometry supplies the motion"
        if self._coasted_m > COASTING_M:
            problems["pose"] = (
                f"coasting on the wheels for {self._coasted_m:.0f} m with no correction, "
                "so the covariance grows. See what the camera nodes report"
            )
        return problems

    def _on_motion(self, cloud: PointCloud2) -> None:
        motion = wire.motion_from_cloud(cloud)
        self.worker.submit(partial(self._fuse, self._estimator.add_motion, motion))

    def _on_observations(self, kind: str, cloud: PointCloud2) -> None:
        seen = wire.observations_from_cloud(cloud, kind, self.assembler.tree, self.base_frame)
        self.worker.submit(partial(self._fuse, self._estimator.add_observations, seen))

    def _fuse(self, add: Callable[[Any], None], record: Any) -> None:
        add(record)
        earlier, estimate = self._estimate, self._estimator.estimate()
        self._estimate, self._coasted_m = estimate, self._estimator.coasted_m
        self._visual_estimate = estimate if self._estimator.uses_visual_odometry else None
        if estimate is not None and (earlier is None or estimate.stamp != earlier.stamp):
            self._pose.publish(outgoing.pose_with_covariance(estimate, self._map_frame))

    def _broadcast(self) -> None:
        estimate, visual = self._estimate, self._visual_estimate
        if estimate is not None:
            stamp = max(self.now(), estimate.stamp) + TF_POSTDATE_S
            self._send(stamp, self._map_frame, self._odom_frame, outgoing.map_from_odom(estimate))
        if visual is not None:
            # A frame has one parent, so odom takes the robot by its root, such as base_footprint.
            tree = self.assembler.tree
            above = (self._odom_frame, self._map_frame)
            root = [frame for frame in tree.lineage(self.base_frame) if frame not in above][-1]
            base_from_root = tree.lookup(self.base_frame, root, visual.stamp)
            odom_from_root = se3.from_planar(visual.odom_from_base) @ base_from_root
            self._send(visual.stamp, self._odom_frame, root, odom_from_root)

    def _send(self, stamp: float, parent: str, child: str, parent_from_child: Transform) -> None:
        if self._sent_stamps.get(child) != stamp:  # tf2 complains of a repeated stamp.
            self._sent_stamps[child] = stamp
            link = outgoing.transform(stamp, parent, child, parent_from_child)
            self._tf_out.publish(TFMessage(transforms=[link]))

    def _publish_update(self) -> None:
        if len(update := self._estimator.take_trajectory_update()):
            self._updates.publish(wire.cloud_from_track(update, self._map_frame))

    def _publish_displays(self) -> None:
        if self._estimate is None:
            return
        landmarks = self._estimator.landmarks()
        self._filter_figures = {
            "landmarks": len(landmarks),
            **self._estimator.counts,
            **self._estimator.calibration(),
        }
        header = outgoing.header(self._estimate.stamp, self._map_frame)
        self._landmarks.publish(cloud_from_rows(header, landmarks))
        if self._uncertainty.get_subscription_count():
            self._uncertainty.publish(outgoing.uncertainty_markers(landmarks, header))
        if self._path.get_subscription_count() and len(track := self._estimator.trajectory()):
            self._path.publish(outgoing.path(track, self._map_frame))


def main() -> int:
    return run(EkfSlamNode)
