"""The `voxel_mapper` node: stereo or depth and the trajectory in; voxels and their grid out."""

from collections import deque
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import VOXELS_PART
from salient_slam.core.records import Odometry, StereoFrame
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.sensors.roles import Role
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd
from salient_slam.ros import names
from salient_slam.ros.components.calibration_topic import CalibrationListener
from salient_slam.ros.components.grid_publisher import GridPublisher
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.conversions.clouds import cloud_from_rows
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import PersistentNode

BACKLOG = 2
"""One job to take in what has come, and one to publish."""
PUBLISH_PERIOD_S = 1.0
POINT_ROW = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4")])


class VoxelMapperNode(PersistentNode):
    optional_sensors = (Role.ODOMETRY,)

    def __init__(self) -> None:
        super().__init__("voxel_mapper", ("voxels",), (Role.ODOMETRY,), BACKLOG)
        settings, self._wheels = self.settings.voxels, self.sensors[Role.ODOMETRY]
        self._mapper = VoxelMapper(settings)
        self._front_end = VoxelFrontEnd(settings)
        # Most frames are skipped anyway, so only the newest waits. No update may be lost.
        self._frames: deque[StereoFrame] = deque(maxlen=1)
        self._updates: deque[Track] = deque()
        self._view_count = 0
        self._corrections = Corrections()
        self._map: GridPublisher | None = None
        if settings.enabled and not self.session_client.localize:
            self.listen_to_range_camera()
            self.listen(PointCloud2, names.TRAJECTORY_UPDATES, self._on_update, wire.DEPTH)
            no_wheels = Gate(lambda: not (self._wheels.received or self.assembler.tf_readings))
            poses = PoseWithCovarianceStamped, names.POSE
            self.listen(*poses, self._on_pose, 10, optional=True, gate=no_wheels)
        else:
            self.stop_listening(self._wheels)
        if settings.enabled:
            self._mapper = self.session_client.register(VOXELS_PART, partial(VoxelMapper, settings))
            self._advertise()
            if not self.session_client.localize:
                CalibrationListener(self, self._on_calibration)

    def on_record(self, record: Odometry | StereoFrame) -> None:
        if isinstance(record, Odometry):
            self.worker.defer(partial(self._front_end.add_odometry, record))
        else:
            self._frames.append(record)
            self.worker.submit(self._take_in)

    def figures(self) -> dict[str, float]:
        return super().figures() | {"voxel_views": self._view_count, **self._mapper.counts}

    def problems(self) -> dict[str, str]:
        return super().problems() | (self._map.problems() if self._map else {})

    def _advertise(self) -> None:
        self._voxels = self.create_publisher(PointCloud2, names.VOXELS, latched())
        self._obstacles = self.create_publisher(PointCloud2, names.VOXEL_OBSTACLES, 1)
        self._grids = [GridPublisher(self, names.VOXEL_MAP)]
        if "laser" not in self.robot_has:  # With a laser, grid_mapper publishes these.
            self._map = GridPublisher(self, names.MAP)
            self._grids += [self._map, GridPublisher(self, names.MERGED_MAP)]
        self._up_to_date: set[str] = set()
        self._obstacle_points = np.empty((0, 3))
        self.every(PUBLISH_PERIOD_S, partial(self.worker.submit, self._publish))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        """On a robot without wheel odometry, the estimated pose gives the motion."""
        self.on_record(Odometry(stamp_of(message), wire.planar_pose(message.pose.pose)))

    def _on_update(self, cloud: PointCloud2) -> None:
        self._updates.append(wire.track_from_cloud(cloud))
        self.worker.submit(self._take_in)

    def _on_calibration(self, corrections: Corrections) -> None:
        self.worker.submit_urgent(partial(self._calibrate, corrections))

    def _calibrate(self, corrections: Corrections) -> None:
        self._corrections = corrections
        self._mapper.calibrate(corrections)
        self._up_to_date.clear()

    def _take_in(self) -> None:
        while self._updates:
            self._mapper.follow(self._updates.popleft())
            self._up_to_date.clear()
        frame = self._frames.pop() if self._frames else None
        if frame and (view := self._front_end.process(frame, self._corrections.mount(frame.mount))):
            self._view_count += 1
            self._mapper.add(view)
            self._up_to_date.clear()

    def _publish(self) -> None:
        header = outgoing.header(self.now(), frame_name(self.settings.frames.map))
        if (self._map or self._grids[0].is_subscribed) and self._is_due("grid"):
            grid = self._mapper.grid()
            for publisher in self._grids:
                publisher.publish(grid)
        if self._voxels.get_subscription_count() and self._is_due("voxels"):
            self._voxels.publish(_cloud(header, self._mapper.voxels().centres))
        if self._obstacles.get_subscription_count():
            if self._is_due("obstacles"):
                self._obstacle_points = self._mapper.obstacles()
            # A costmap treats this as a sensor, so it is not latched and must be repeated.
            self._obstacles.publish(_cloud(header, self._obstacle_points))

    def _is_due(self, output: str) -> bool:
        """True once after each change of the map."""
        is_due = output not in self._up_to_date
        self._up_to_date.add(output)
        return is_due


def _cloud(header: Header, points: Array) -> PointCloud2:
    return cloud_from_rows(header, np.ascontiguousarray(points, "f4").view(POINT_ROW).ravel())


def main() -> int:
    return run(VoxelMapperNode, in_background=True)
