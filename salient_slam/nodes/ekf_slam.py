"""The `ekf_slam` node: odometry and observations in; the pose, path and landmarks out."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from salient_slam.core import se3
from salient_slam.core.arrays import Array, Pose, Transform
from salient_slam.core.frames import frame_name
from salient_slam.core.parts import ESTIMATOR_PART
from salient_slam.core.records import Odometry, PoseEstimate
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.io.sensors import Role
from salient_slam.nodes import graph, outgoing, wire
from salient_slam.nodes.base import run
from salient_slam.nodes.clouds import cloud_from_rows
from salient_slam.nodes.inputs import latched
from salient_slam.nodes.map_writer import MapWriter
from salient_slam.nodes.stage import TF_DEPTH, KeepingNode
from salient_slam.perception.forward_front_end import EXPECTATION_PERIOD_S

BACKLOG = 500
TF_PERIOD_S = 0.05
TF_POSTDATE_S = 0.3
"""`map -> odom` is stamped this far ahead, so that a lookup at a sensor's stamp need not wait."""
TRAJECTORY_PERIOD_S = 0.5
DISPLAY_PERIOD_S = 1.0


class EkfSlamNode(KeepingNode):
    def __init__(self) -> None:
        super().__init__("ekf_slam", ("odometry", "filter", "session"), (Role.ODOMETRY,), BACKLOG)
        self._map_frame = frame_name(self.settings.frames.map)
        self._odom_frame = frame_name(self.settings.frames.odom)
        odometry, settings = self.settings.odometry, self.settings.filter
        self._estimator = self.keeper.keep(
            ESTIMATOR_PART, lambda part: Estimator(odometry, settings, part, self.keeper.localize)
        )
        self._writer = MapWriter(self, self.keeper, self._obstacle_to_saving)
        # The worker replaces these whole, so the executor reads them without waiting for it.
        self._estimate: PoseEstimate | None = None
        self._visual_estimate: PoseEstimate | None = None
        self._filter_figures: dict[str, float] = {}
        self._coasted_m = 0.0
        self._was_ever_localised = False
        self._finished = threading.Event()
        self._sent_stamps: dict[str, float] = {}
        self._notes_logged = 0

        for kind in wire.OBSERVATION_ROWS:
            topic = graph.OBSERVATIONS.format(kind=kind)
            self.listen(
                PointCloud2, topic, partial(self._on_observations, kind), wire.DEPTH, optional=True
            )
        self.listen(PointCloud2, graph.MOTION, self._on_motion, wire.DEPTH, optional=True)
        self.listen(PointCloud2, graph.PLACE_MATCHES, self._on_matches, wire.DEPTH, optional=True)
        # Subscribed from the start: its publisher may live for one message only.
        on_hint = partial(self.guard, graph.INITIAL_POSE, self._on_initial_pose)
        self.create_subscription(PoseWithCovarianceStamped, graph.INITIAL_POSE, on_hint, 1)

        self._tf_out = self.create_publisher(TFMessage, graph.TF, TF_DEPTH)
        self._pose = self.create_publisher(PoseWithCovarianceStamped, graph.POSE, 10)
        self._localised = self.create_publisher(Bool, graph.LOCALISED, latched())
        self._localised.publish(Bool(data=False))
        self._expected = self.create_publisher(PointCloud2, graph.EXPECTED_CORNERS, 1)
        self._updates = self.create_publisher(
            PointCloud2, graph.TRAJECTORY_UPDATES, latched(wire.DEPTH)
        )
        self._path = self.create_publisher(Path, graph.PATH, 1)
        self._landmarks = self.create_publisher(PointCloud2, graph.LANDMARKS, 1)
        self._uncertainty = self.create_publisher(MarkerArray, graph.LANDMARK_UNCERTAINTY, 1)

        self.every(TF_PERIOD_S, self._broadcast)
        self.every(TRAJECTORY_PERIOD_S, partial(self.worker.submit, self._publish_update))
        self.every(EXPECTATION_PERIOD_S, partial(self.worker.submit, self._publish_expected))
        self.every(DISPLAY_PERIOD_S, partial(self.worker.submit, self._publish_displays))

    def on_record(self, odometry: Odometry) -> None:
        self.worker.submit(partial(self._fuse, self._estimator.add_odometry, odometry))

    def figures(self) -> dict[str, float]:
        return super().figures() | self._filter_figures

    def problems(self) -> dict[str, str]:
        problems = super().problems()
        topic = self.sensors[Role.ODOMETRY].topic
        if self._visual_estimate is not None and topic in problems:
            problems[topic] += ". Until then the stereo camera or the laser supplies the motion"
        if self._writer.failure:
            problems["saving"] = self._writer.failure
        if self._estimate is None and (self.keeper.session or self._was_ever_localised):
            problems["pose"] = (
                "not localised. Drive where the sensors can see a mapped place, "
                f"or give the pose on {graph.INITIAL_POSE}"
            )
        elif self._coasted_m > COASTING_M:
            problems["pose"] = (
                f"coasting on the wheels for {self._coasted_m:.0f} m with no correction, "
                "so the covariance grows. See what the sensors' nodes report"
            )
        return problems

    def wind_up(self, spin: Callable[[], None]) -> None:
        """The writer is here, so this node outlives the others and answers it as usual."""
        self.worker.demand(self._finish)
        while not self._finished.is_set():
            spin()
        self._writer.save_last(spin)

    def _finish(self) -> None:
        try:
            self._estimator.finish()
        finally:
            self._finished.set()

    def _obstacle_to_saving(self) -> str | None:
        if self.keeper.localize:
            return "the map is not saved, because localize:=true never changes it"
        if self._was_ever_localised:
            return None
        cause = "the robot is not localised yet" if self.keeper.session else "no motion has come"
        return f"there is nothing new to save: {cause}"

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        hint = wire.hint_from_message(message, self._map_frame)
        self.worker.demand(partial(self._fuse, self._set_pose, hint))

    def _set_pose(self, hint: tuple[Pose, Array]) -> None:
        self._estimator.set_pose(*hint)

    def _on_matches(self, cloud: PointCloud2) -> None:
        for match in wire.matches_from_cloud(cloud):
            self.worker.submit(partial(self._fuse, self._estimator.add_place_match, match))

    def _on_motion(self, cloud: PointCloud2) -> None:
        motion = wire.motion_from_cloud(cloud)
        self.worker.submit(partial(self._fuse, self._estimator.add_motion, motion))

    def _on_observations(self, kind: str, cloud: PointCloud2) -> None:
        seen = wire.observations_from_cloud(cloud, kind, self.assembler.tree, self.base_frame)
        self.worker.submit(partial(self._fuse, self._estimator.add_observations, seen))

    def _fuse(self, add: Callable[[Any], None], record: Any) -> None:
        if self._finished.is_set():
            return
        add(record)
        earlier, estimate = self._estimate, self._estimator.estimate()
        self._estimate, self._coasted_m = estimate, self._estimator.coasted_m
        self._visual_estimate = estimate if self._estimator.uses_visual_odometry else None
        self._was_ever_localised |= estimate is not None
        if (estimate is None) != (earlier is None):
            self._localised.publish(Bool(data=estimate is not None))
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

    def _publish_expected(self) -> None:
        if self._expected.get_subscription_count():
            header = outgoing.header(self.now(), self._odom_frame)
            self._expected.publish(cloud_from_rows(header, self._estimator.expected_corners()))

    def _publish_displays(self) -> None:
        """Also while not localised: the user needs to see the map to point into it."""
        for note in self._estimator.notes[self._notes_logged :]:
            self.get_logger().warning(note)
            self._notes_logged += 1
        landmarks = self._estimator.landmarks()
        self._filter_figures = {
            "landmarks": len(landmarks),
            **self._estimator.counts,
            **self._estimator.calibration(),
        }
        header = outgoing.header(
            self._estimate.stamp if self._estimate else self.now(), self._map_frame
        )
        self._landmarks.publish(cloud_from_rows(header, landmarks))
        if self._uncertainty.get_subscription_count():
            self._uncertainty.publish(outgoing.uncertainty_markers(landmarks, header))
        if self._path.get_subscription_count() and len(track := self._estimator.trajectory()):
            self._path.publish(outgoing.path(track, self._map_frame))


def main() -> int:
    return run(EkfSlamNode)
