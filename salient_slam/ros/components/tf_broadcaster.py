"""The TF of `ekf_slam`: `map -> odom` and, without wheel odometry, `odom ->` the robot."""

import threading
import time
from collections.abc import Callable

from tf2_msgs.msg import TFMessage

from salient_slam.core.arrays import Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import PoseEstimate
from salient_slam.core.repairs import WHEELS
from salient_slam.core.timing.odometry_clock import OdometryClock
from salient_slam.ros import names
from salient_slam.ros.components.system_monitor import SystemMonitor
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.moving_links import TF_DEPTH
from salient_slam.ros.runtime.stage import StageNode
from salient_slam.settings import FrameSettings

CORRECTION_PERIOD_S = 1 / 30
MOTION_PERIOD_S = 0.05
CLOCK_TOLERANCE_S = 2.0
"""Odometry this late may only have queued, and tf2's 10 s of history still span both links."""


class TfBroadcaster:
    """`map -> odom` joins the robot's tree only in the odometry's frame and on its clock."""

    def __init__(
        self, node: StageNode, monitor: SystemMonitor, is_active: Callable[[], bool]
    ) -> None:
        self._node, self._is_active, frames = node, is_active, node.settings.frames
        self._map_frame, self._given_odom_frame = frame_name(frames.map), frame_name(frames.odom)
        self.odom_frame = self._given_odom_frame
        self._clock = OdometryClock(CLOCK_TOLERANCE_S)
        self._has_wheels = False
        self._monitor = monitor
        self._publisher = node.create_publisher(TFMessage, names.TF, TF_DEPTH)
        # `show` replaces these whole, so other threads read them without waiting.
        self._estimate: PoseEstimate | None = None
        self._visual_estimate: PoseEstimate | None = None
        self._sent_stamps: dict[str, float] = {}
        node.every(MOTION_PERIOD_S, self._send_motion, Gate(lambda: self.stands_in_for_wheels))
        # Not on the executor, which a shared process fills with every node's messages.
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._broadcast_loop, name="tf", daemon=True)
        self._thread.start()

    @property
    def stands_in_for_wheels(self) -> bool:
        return self._visual_estimate is not None

    def hear_odometry(self, stamp: float) -> None:
        """Call it on the executor, as each reading arrives."""
        self._has_wheels, self.odom_frame = True, self._find_odom_frame()
        if repair := self._node.repairer.repairs.get(WHEELS):
            stamp += repair.late_s  # The driver's odom -> base has its stamps as it sent them.
        self._clock.hear(stamp, self._node.now(), time.monotonic())

    def hear_motion(self, stamp: float) -> None:
        """The same for a step of visual odometry or scan matching."""
        if not self._has_wheels:
            self._clock.hear(stamp, self._node.now(), time.monotonic())

    def show(self, estimate: PoseEstimate | None, is_visual: bool) -> None:
        """Set the estimate to broadcast. With None, nothing is broadcast."""
        self._estimate, self._visual_estimate = estimate, estimate if is_visual else None

    def problems(self) -> dict[str, str]:
        """Call it on the executor."""
        if not (self._has_wheels and self._node.settings.tf.publish_map_to_odom):
            return {}
        link, base = f"{self._map_frame} -> {self.odom_frame}", self._node.base_frame
        if self.odom_frame == self._map_frame:
            return {
                link: "it is not published, because the odometry is in the map's own frame. "
                "Give the odometry another frame, or change frames.map"
            }
        tree = self._node.assembler.tree
        lineage = tree.lineage(base)
        if self.odom_frame not in lineage and not tree.is_fixed(lineage[-1], base):
            return {
                link: f"it does not reach '{base}', which TF moves in '{lineage[-1]}'. "
                "If that is the odometry's frame, set frames.odom to it"
            }
        return {}

    def close(self) -> None:
        self._ended.set()
        self._thread.join()

    def _find_odom_frame(self) -> str:
        """That of the odometry's header, unless `frames.odom` was set or is above the base."""
        given, assembler = self._given_odom_frame, self._node.assembler
        if given != FrameSettings.odom or given in assembler.tree.lineage(self._node.base_frame):
            return given
        return assembler.odometry_frame or given

    def _broadcast_loop(self) -> None:
        while not self._ended.wait(CORRECTION_PERIOD_S):
            self._node.guard(names.TF, self._send_correction)

    def _send_correction(self) -> None:
        estimate, settings, odom_frame = self._estimate, self._node.settings.tf, self.odom_frame
        if estimate is None or not settings.publish_map_to_odom or odom_frame == self._map_frame:
            return
        if (now := self._clock.now(self._node.now(), time.monotonic())) is not None:
            map_from_odom = outgoing.map_from_odom(estimate)
            self._send(now + settings.postdate_s, self._map_frame, odom_frame, map_from_odom)

    def _send_motion(self) -> None:
        if (visual := self._visual_estimate) is not None:
            # A frame has one parent, so odom takes the robot by its root, such as base_footprint.
            assembler, base = self._node.assembler, self._node.base_frame
            above = (self.odom_frame, self._map_frame)
            root = [frame for frame in assembler.tree.lineage(base) if frame not in above][-1]
            base_from_root = assembler.tree.lookup(base, root, visual.stamp)
            odom_from_root = se3.from_planar(visual.odom_from_base) @ base_from_root
            assembler.own_stamps.append(visual.stamp)
            self._send(visual.stamp, self.odom_frame, root, odom_from_root)

    def _send(self, stamp: float, parent: str, child: str, parent_from_child: Transform) -> None:
        # tf2 complains of a repeated stamp.
        if self._is_active() and self._sent_stamps.get(child) != stamp:
            self._sent_stamps[child] = stamp
            link = outgoing.transform(stamp, parent, child, parent_from_child)
            if parent == self._map_frame:
                self._monitor.note_sent(link)
            self._publisher.publish(TFMessage(transforms=[link]))
