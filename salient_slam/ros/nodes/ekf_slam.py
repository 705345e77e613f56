"""The `ekf_slam` node: odometry and observations in; the pose, path and landmarks out."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.parts import ESTIMATOR_PART
from salient_slam.core.records import Imu, Motion, Observations, Odometry, PoseEstimate
from salient_slam.core.repairs import WHEELS, repairs_from_json, repairs_json
from salient_slam.estimation.estimator import COASTING_M, Estimator
from salient_slam.estimation.graph import solver
from salient_slam.estimation.replay import Replay
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.attention.front_end import EXPECTATION_PERIOD_S
from salient_slam.perception.setup_check import FrozenWheels
from salient_slam.ros import names
from salient_slam.ros.components.estimator_report import EstimatorReport
from salient_slam.ros.components.pose_output import PoseOutput
from salient_slam.ros.components.solver_process import SolverProcess
from salient_slam.ros.components.system_monitor import SystemMonitor
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.conversions.clouds import cloud_from_rows
from salient_slam.ros.lifecycle.interface import Lifecycle
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import PersistentNode
from salient_slam.ros.session.map_writer import MapWriter
from salient_slam.ros.session.services import SessionServices

SECTIONS = (
    "odometry",
    "imu",
    "self_calibration",
    "calibration",
    "filter",
    "session",
    "tf",
    "autostart",
)
BACKLOG = 500
MAX_IMU_READINGS = 1000
"""That wait for the next odometry or motion."""
CAMERA_KINDS = ("region", "ceiling", "corner")
TRAJECTORY_PERIOD_S = 0.5
DISPLAY_PERIOD_S = 1.0
AUDIT_PERIOD_S = 5.0
EARLY_M = 50.0
"""Repairs that come later are of a sensor that started late, so the map is worth keeping."""


class EkfSlamNode(PersistentNode):
    follows_session = False
    shutdown_order = 1

    def __init__(self) -> None:
        super().__init__("ekf_slam", SECTIONS, (Role.ODOMETRY,), BACKLOG)
        self._map_frame = frame_name(self.settings.frames.map)
        odometry, settings = self.settings.odometry, self.settings.filter
        build = partial(
            Estimator,
            odometry,
            settings,
            localize=self.session_client.localize,
            imu=self.settings.imu,
            self_calibration=self.settings.self_calibration,
            known=self.settings.calibration.sensors(),
            known_wheels=self.settings.calibration.known_wheels(),
        )
        self._solver: SolverProcess | None = None
        if settings.close_loops and solver.is_available() and not self.session_client.localize:
            self._solver = SolverProcess()
            build = partial(build, optimiser=self._solver.solve)
        self._estimator = self.session_client.register(ESTIMATOR_PART, build)
        self._writer = MapWriter(self, self.session_client, self._why_cannot_save)
        if "lifecycle" not in self.kept:
            self.kept["lifecycle"] = Lifecycle(self, self.settings.autostart)
        self._lifecycle: Lifecycle = self.kept["lifecycle"]
        self._session_services = SessionServices(
            self, self.session_client, self._writer, self._lifecycle
        )
        self._replay: Replay | None = None
        self._known_map_from_odom = self.start.map_from_odom if self.start else None
        if self.start and self.start.notice:
            self._note_fault("restart", self.start.notice)
        self._latency_figures: dict[str, float] = {}
        self._coasted_m = 0.0
        self._has_been_active = False
        self._finished = threading.Event()
        self._frozen_wheels = FrozenWheels()
        self._imu_readings: deque[Imu] = deque(maxlen=MAX_IMU_READINGS)

        if self.settings.imu.enabled:
            self.listen_to_imu()
        for kind in wire.OBSERVATION_ROWS:
            topic = names.OBSERVATIONS.format(kind=kind)
            self.listen(
                PointCloud2, topic, partial(self._on_observations, kind), wire.DEPTH, optional=True
            )
        self.listen(PointCloud2, names.MOTION, self._on_motion, wire.DEPTH, optional=True)
        self.listen(PointCloud2, names.PLACE_MATCHES, self._on_matches, wire.DEPTH, optional=True)
        # Subscribed from the start: its publisher may live for one message only.
        on_hint = partial(self.guard, names.INITIAL_POSE, self._on_initial_pose)
        self.create_subscription(PoseWithCovarianceStamped, names.INITIAL_POSE, on_hint, 1)
        on_repairs = partial(self.guard, names.REPAIRS, self._on_repairs)
        self.create_subscription(String, names.REPAIRS, on_repairs, latched())

        self._monitor = SystemMonitor(self)
        self._output = PoseOutput(self, self._monitor, lambda: self._lifecycle.is_active)
        self._lifecycle.on_change = partial(self.worker.submit_urgent, self._output.publish)
        self._expected = self.create_publisher(PointCloud2, names.EXPECTED_CORNERS, 1)
        self._expected_regions = self.create_publisher(PointCloud2, names.EXPECTED_REGIONS, 1)
        self._updates = self.create_publisher(
            PointCloud2, names.TRAJECTORY_UPDATES, latched(wire.DEPTH)
        )
        self._reporter = EstimatorReport(self, self._estimator)

        self.every(TRAJECTORY_PERIOD_S, partial(self.worker.submit, self._publish_update))
        self.every(EXPECTATION_PERIOD_S, partial(self.worker.submit, self._publish_expected))
        self.every(DISPLAY_PERIOD_S, partial(self.worker.submit, self._publish_report))
        self.every(AUDIT_PERIOD_S, partial(self.worker.submit, self._reporter.audit))

    def on_record(self, record: Odometry | Imu) -> None:
        if isinstance(record, Imu):
            self._imu_readings.append(record)
        else:
            self._output.tf.hear_odometry(record.stamp)
            self._submit_after_imu(partial(self._take_odometry, record))

    def figures(self) -> dict[str, float]:
        return super().figures() | self._reporter.figures | self._latency_figures

    def problems(self) -> dict[str, str]:
        problems = super().problems() | self._monitor.problems()
        topic = self.sensors[Role.ODOMETRY].topic
        if self._output.tf.stands_in_for_wheels and topic in problems:
            problems[topic] += ". Until then the stereo camera or the laser supplies the motion"
        if frozen := self._frozen_wheels.warnings:
            problems["wheels"] = " ".join(frozen)
        if self._writer.failure:
            problems["saving"] = self._writer.failure
        if self._session_services.is_paused:
            problems["paused"] = f"cameras and laser are ignored. Call {names.RESUME} to go on"
        if self._replay is not None:
            problems["time"] = (
                "odometry jumped back in time, as when a bag loops. The map is left as it is, "
                "and the pose comes from the stored trajectory"
            )
        if not self._lifecycle.is_active:
            problems["lifecycle"] = (
                f"it is {self._lifecycle.state.label}, so there is no pose, and cameras and laser "
                "are ignored. Activate it, or start it with autostart true"
            )
        elif self._output.estimate is None and (self.session_client.session or self._is_lost()):
            problems["pose"] = (
                "not localised. Drive where the sensors can see a mapped place, "
                f"or give the pose on {names.INITIAL_POSE}"
            )
        elif self._coasted_m > COASTING_M:
            problems["pose"] = (
                f"coasting on the wheels for {self._coasted_m:.0f} m with no correction, "
                "so the covariance grows. See what the sensors' nodes report"
            )
        return problems | self._output.tf.problems() | self._reporter.problems()

    def errors(self) -> set[str]:
        return {"saving", "pose"} if self._is_lost() else {"saving"}

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        """Save the map.

        This node holds the writer, so its worker keeps running to supply its own part.
        """
        if not self.next_start:
            self.worker.submit_urgent(self._finish)
            while not self._finished.is_set():
                spin()
        self._writer.save_last(spin)

    def destroy_node(self) -> None:
        if not self.next_start:
            self._lifecycle.close()
        self._output.tf.close()
        self._monitor.close()
        self._reporter.close()
        super().destroy_node()
        if self._solver:
            self._solver.close()

    def _is_lost(self) -> bool:
        return self._output.estimate is None and self._output.was_ever_localised

    def _submit_after_imu(self, job: Callable[[], None]) -> None:
        """IMU readings ride with the next job that moves the pose, and take no place of their own
        in the queue.
        """
        self.poll_imu()
        self._has_been_active |= self._lifecycle.is_active
        if self._has_been_active:  # From then on it follows the wheels, also while inactive.
            self.worker.submit(partial(self._run_after_imu, list(self._imu_readings), job))
        self._imu_readings.clear()

    def _run_after_imu(self, readings: list[Imu], job: Callable[[], None]) -> None:
        if not self._finished.is_set() and self._replay is None:
            for reading in readings:
                self._estimator.add_imu(reading)
        job()

    def _finish(self) -> None:
        try:
            self._estimator.finish()
        finally:
            self._finished.set()

    def _why_cannot_save(self) -> str | None:
        if self.session_client.localize:
            return "the map is not saved, because localize:=true never changes it"
        if self._output.was_ever_localised:
            return None
        cause = (
            "the robot is not localised yet"
            if self.session_client.session
            else "no motion has come"
        )
        return f"there is nothing new to save: {cause}"

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        hint = wire.hint_from_message(message, self._map_frame)
        if self._replay is not None:
            raise InputError("it is not used while mapped data is played again")
        self.worker.submit_urgent(partial(self._fuse, self._set_pose, hint))

    def _on_repairs(self, message: String) -> None:
        repairs = repairs_json(repairs_from_json(message.data))
        self.worker.submit_urgent(partial(self._start_with_repairs, repairs))

    def _start_with_repairs(self, repairs: str) -> None:
        is_late = self._estimator.dead_reckoning().length_m() > EARLY_M
        self._session_services.start_with_repairs(repairs, keeps_map=is_late)

    def _set_pose(self, hint: tuple[Pose, Array]) -> None:
        self._estimator.set_pose(*hint)

    def _on_matches(self, cloud: PointCloud2) -> None:
        for match in wire.matches_from_cloud(cloud):
            self.worker.submit(partial(self._fuse, self._estimator.add_place_match, match))

    def _on_motion(self, cloud: PointCloud2) -> None:
        motion = wire.motion_from_cloud(cloud)
        motion = replace(motion, mount=motion.mount and self.repairer.held(motion.mount))
        self._output.tf.hear_motion(motion.stamp)
        self._submit_after_imu(partial(self._fuse, self._add_motion, motion))

    def _add_motion(self, motion: Motion) -> None:
        self._frozen_wheels.add_motion(motion)
        self._estimator.add_motion(motion)
        if self._output.estimate is not None and motion.source != "laser":
            self._output.latency.note_measurement("stereo motion", motion.stamp)

    def _on_observations(self, kind: str, cloud: PointCloud2) -> None:
        seen = wire.observations_from_cloud(cloud, kind, self.assembler.tree, self.base_frame)
        seen = replace(seen, mount=self.repairer.held(seen.mount))
        self.worker.submit(partial(self._fuse, self._add_observations, seen))

    def _add_observations(self, seen: Observations) -> None:
        self._estimator.add_observations(seen)
        if self._output.estimate is not None and seen.kind in CAMERA_KINDS and len(seen.rows):
            self._output.latency.note_measurement(seen.kind, seen.stamp)

    def _take_odometry(self, odometry: Odometry) -> None:
        if self._replay is not None and self._replay.is_other_data:
            return  # The node is about to be built anew.
        if self._estimator.is_new(odometry):
            self._replay = None
        elif self._replay is None:
            self._replay = self._estimator.replay_from(odometry)
        if self._replay is None:
            self._fuse(self._add_odometry, odometry)
            return
        recalled = self._replay.recall(odometry)
        if self._replay.is_other_data:
            self._show(None)
            # Repaired wheels count from the node's start, so their frame does not outlast it.
            map_from_odom = None if WHEELS in self.repairer.repairs else self._replay.map_from_odom
            self._session_services.start_on_new_clock(map_from_odom)
        elif not self._replay.misfits:
            self._show(recalled)

    def _add_odometry(self, odometry: Odometry) -> None:
        self._frozen_wheels.add_odometry(odometry)
        if not self._frozen_wheels.is_frozen:
            self._estimator.add_odometry(odometry)
        if (map_from_odom := self._known_map_from_odom) is not None:
            self._known_map_from_odom = None
            self._set_pose((se2.compose(map_from_odom, odometry.odom_from_base), np.zeros((3, 3))))

    def _fuse(self, add: Callable[[Any], None], record: Any) -> None:
        if not self._finished.is_set() and self._replay is None:
            add(record)
            self._coasted_m = self._estimator.coasted_m
            self._show(self._estimator.estimate())

    def _show(self, estimate: PoseEstimate | None) -> None:
        self._output.show(estimate, self._estimator.uses_visual_odometry)

    def _publish_update(self) -> None:
        if len(update := self._estimator.take_trajectory_update()):
            self._updates.publish(wire.cloud_from_track(update, self._map_frame))

    def _publish_expected(self) -> None:
        if self._expected.get_subscription_count():
            header = outgoing.header(self.now(), self._output.tf.odom_frame)
            self._expected.publish(cloud_from_rows(header, self._estimator.expected_corners()))
        if self._expected_regions.get_subscription_count():
            stamp, rows = self._estimator.expected_regions()
            header = outgoing.header(stamp, self.base_frame)
            self._expected_regions.publish(cloud_from_rows(header, rows))

    def _publish_report(self) -> None:
        estimate = self._output.estimate
        stamp = estimate.stamp if estimate else self.now()
        self._reporter.publish(outgoing.header(stamp, self._map_frame))
        self._latency_figures = self._output.latency.figures()


def main() -> int:
    return run(EkfSlamNode)
