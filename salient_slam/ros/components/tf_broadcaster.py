"""The TF of `ekf_slam`: `map -> odom` and, without wheel odometry, `odom ->` the robot."""

import threading

from tf2_msgs.msg import TFMessage

from salient_slam.core.arrays import Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import PoseEstimate
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.moving_links import TF_DEPTH
from salient_slam.ros.runtime.stage import StageNode

CORRECTION_PERIOD_S = 1 / 30
MOTION_PERIOD_S = 0.05
POSTDATE_S = 0.3
"""`map -> odom` is stamped this far ahead, so that a lookup at a sensor's stamp need not wait."""


class TfBroadcaster:
    def __init__(self, node: StageNode) -> None:
        self._node, frames = node, node.settings.frames
        self._map_frame, self._odom_frame = frame_name(frames.map), frame_name(frames.odom)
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

    def show(self, estimate: PoseEstimate | None, is_visual: bool) -> None:
        """Set the estimate to broadcast. With None, nothing is broadcast."""
        self._estimate, self._visual_estimate = estimate, estimate if is_visual else None

    def close(self) -> None:
        self._ended.set()
        self._thread.join()

    def _broadcast_loop(self) -> None:
        while not self._ended.wait(CORRECTION_PERIOD_S):
            self._node.guard(names.TF, self._send_correction)

    def _send_correction(self) -> None:
        if (estimate := self._estimate) is not None:
            stamp = max(self._node.now(), estimate.stamp) + POSTDATE_S
            self._send(stamp, self._map_frame, self._odom_frame, outgoing.map_from_odom(estimate))

    def _send_motion(self) -> None:
        if (visual := self._visual_estimate) is not None:
            # A frame has one parent, so odom takes the robot by its root, such as base_footprint.
            assembler, base = self._node.assembler, self._node.base_frame
            above = (self._odom_frame, self._map_frame)
            root = [frame for frame in assembler.tree.lineage(base) if frame not in above][-1]
            base_from_root = assembler.tree.lookup(base, root, visual.stamp)
            odom_from_root = se3.from_planar(visual.odom_from_base) @ base_from_root
            assembler.own_stamps.append(visual.stamp)
            self._send(visual.stamp, self._odom_frame, root, odom_from_root)

    def _send(self, stamp: float, parent: str, child: str, parent_from_child: Transform) -> None:
        if self._sent_stamps.get(child) != stamp:  # tf2 complains of a repeated stamp.
            self._sent_stamps[child] = stamp
            link = outgoing.transform(stamp, parent, child, parent_from_child)
            self._publisher.publish(TFMessage(transforms=[link]))
