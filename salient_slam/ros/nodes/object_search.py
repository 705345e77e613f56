"""The `object_search` node: a name in; goals for Nav2, aims for the camera and a status out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan, PointCloud2
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from salient_slam.behaviour.gaze import GazeControl
from salient_slam.behaviour.search import ObjectSearch, Progress
from salient_slam.behaviour.senses import Command, Goal, Senses
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.pan_tilt import FIXED_CAMERA, Aim
from salient_slam.core.records import LANDMARK_ROW, ForwardFrame, Scan
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.objects.search_json import Request, status_json
from salient_slam.io.results.semantic_file import places_from_json
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.laser.sweep import hits
from salient_slam.ros import names
from salient_slam.ros.components.taught_detector import TaughtDetector
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.conversions.clouds import rows_from_cloud
from salient_slam.ros.conversions.joint_states import aim_from_joints, joints_from_aim
from salient_slam.ros.conversions.wire import planar_pose
from salient_slam.ros.navigation.nav2_action import navigate_to_pose
from salient_slam.ros.navigation.navigator import Navigator
from salient_slam.ros.requests.server import Reply, RequestServer, refuse_on_error
from salient_slam.ros.runtime.inputs import SILENCE_S, latched
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import StageNode

STEP_PERIOD_S = 0.05
BACKLOG = 10
DEPTH = 10
CAMERAS = {
    "ptz": (names.PTZ_IMAGE, names.PTZ_INFO),
    "forward": (names.FORWARD_IMAGE, names.FORWARD_INFO),
    "stereo": (names.LEFT_IMAGE, names.LEFT_INFO),
    "depth": (names.COLOUR_IMAGE, names.COLOUR_INFO),
}


class ObjectSearchNode(StageNode):
    pauses = False
    """A robot under way must go on seeing."""

    def __init__(self) -> None:
        sections = "objects", "object_map", "search", "ptz", "gaze"
        super().__init__("object_search", sections, (), BACKLOG)
        settings = self.settings
        self._is_steered = settings.search.camera == "ptz"
        self._limits = settings.ptz if self._is_steered else FIXED_CAMERA
        self._taught = TaughtDetector(self, partial(self._fresh, "frame"))
        self._request: Request | None = None
        self._search: ObjectSearch | None = None
        self._reply: Reply | None = None
        self._published = ""
        self._latest: dict[str, tuple[float, Any]] = {}
        self._places = ""
        self._listen_to_camera(*CAMERAS[settings.search.camera])

        self._navigator = Navigator(self, navigate_to_pose(self))
        self._status = self.create_publisher(String, names.SEARCH_STATUS, latched())
        self.listen(PoseWithCovarianceStamped, names.POSE, partial(self._note, "pose"), 1)
        self.listen(LaserScan, names.SCAN, partial(self._assemble, Role.SCAN), 1, optional=True)
        self.listen(Bool, names.LOCALISED, self._on_localised, 1, optional=True)
        self.listen(String, names.PLACES, self._on_places, 1)
        self._gaze: GazeControl | None = None
        if self._is_steered:
            self._aims = self.create_publisher(JointState, names.PTZ_COMMANDS, DEPTH)
            self.listen(JointState, names.PTZ_STATES, self._on_joints, 1, continuous=True)
            if settings.gaze.enabled:
                self._gaze = GazeControl(settings.gaze, self._limits)
                self.listen(
                    PointCloud2, names.LANDMARKS, partial(self._on_landmarks, self._gaze), 1
                )
        # Subscribed from the start: its publisher may live for one message only.
        self.create_subscription(String, names.SEARCH, self._on_request, DEPTH)
        self._requests = RequestServer(self)
        self._requests.offer(names.SEARCH, self._on_call, name=str, room=str)
        self.create_service(Trigger, names.CANCEL_SEARCH, self._on_cancel)
        at_work = Gate(lambda: self._search is not None or self._gaze is not None)
        self.every(STEP_PERIOD_S, partial(self.worker.submit, self._step), at_work)
        self._publish(Progress("idle"))

    def on_record(self, record: Scan | ForwardFrame) -> None:
        tree = self.assembler.tree
        if isinstance(record, ForwardFrame) and tree.has_used_moving_link:
            # Under load /tf queues up behind the images, and places one where the head was before.
            record = replace(record, stamp=min(record.stamp, tree.newest_stamp))
        self._note("scan" if isinstance(record, Scan) else "frame", record)

    def figures(self) -> dict[str, float]:
        choices = self._gaze.choices if self._gaze else {}
        return super().figures() | {f"gaze {mode}": count for mode, count in choices.items()}

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        """Cancel the search, so that the robot does not drive on after this node has ended."""
        self.worker.stop()
        self.guard("stopping", self._cancel)
        self._requests.close(spin)

    def destroy_node(self) -> None:
        super().destroy_node()
        self._navigator.close()

    def _listen_to_camera(self, image_topic: str, info_topic: str) -> None:
        """Subscribe to the camera as a monocular one, whichever kind it is."""
        on_image = partial(self._assemble, Role.FORWARD_IMAGE)
        images = self.listen(Image, image_topic, on_image, 1, continuous=True)
        self.listen(CameraInfo, info_topic, partial(self._assemble, Role.FORWARD_INFO), 1)
        self.assembler.cameras.rectified_forward = not is_raw_topic(images.topic)

    def _note(self, what: str, value: Any) -> None:
        self._latest[what] = self.now(), value

    def _fresh(self, what: str) -> Any:
        noted_at, value = self._latest.get(what, (0.0, None))
        return value if self.now() - noted_at < SILENCE_S else None

    def _on_joints(self, message: JointState) -> None:
        self._note("aim", aim_from_joints(message, Aim()))

    def _on_localised(self, message: Bool) -> None:
        if not message.data:
            self._note("pose", None)

    def _on_places(self, message: String) -> None:
        self._places = message.data

    def _on_landmarks(self, gaze: GazeControl, cloud: PointCloud2) -> None:
        landmarks = rows_from_cloud(cloud, LANDMARK_ROW)
        self.worker.submit(partial(gaze.add_landmarks, self.now(), landmarks))

    def _on_request(self, message: String) -> None:
        self.worker.submit_urgent(partial(self._start, partial(Request.from_text, message.data)))

    def _on_call(self, reply: Reply, name: str, room: str) -> None:
        start = partial(self._start, partial(Request, name, room or None), reply)
        self.worker.submit_urgent(partial(refuse_on_error, reply, start))

    def _on_cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._search is not None
        response.message = "The search is cancelled" if response.success else "No search is on"
        self.worker.submit_urgent(self._cancel)
        return response

    def _start(self, read: Callable[[], Request], reply: Reply | None = None) -> None:
        """`reply` is given the last status."""
        self._cancel()
        self._request, self._reply, self._published = None, reply, ""
        try:
            self._request = request = read()
            if not self._places:
                raise InputError(f"nothing has come on {names.PLACES}. Start the places node")
            self._search = ObjectSearch(
                self.settings.search,
                self._limits,
                self._taught.detector,
                places_from_json(self._places),
                request.name,
                request.room,
            )
        except InputError as error:
            self._publish(Progress("failed", message=str(error)))

    def _cancel(self) -> None:
        if self._search is not None:
            self._follow(self._search, self._search.cancel())

    def _step(self) -> None:
        if self._search is None and self._gaze is None:
            return
        estimate, scan = self._fresh("pose"), self._fresh("scan")
        senses = Senses(
            self.now(),
            estimate and planar_pose(estimate.pose.pose),
            self._fresh("aim") if self._is_steered else Aim(),
            self._fresh("frame"),
            scan and hits(scan),
            estimate and stamp_of(estimate),
            self._navigator.status() if self._search else None,
        )
        if self._search is not None:
            self._follow(self._search, self._search.step(senses))
        elif self._gaze is not None and estimate is not None:
            axes = np.ix_(outgoing.PLANAR_AXES, outgoing.PLANAR_AXES)
            aim = self._gaze.step(senses, np.reshape(estimate.pose.covariance, (6, 6))[axes])
            if aim and not (senses.aim and aim.is_near(senses.aim)):
                self._send(aim)

    def _follow(self, search: ObjectSearch, commands: list[Command]) -> None:
        for command in commands:
            self._send(command)
        if search.progress.is_over:
            self._search = None
        self._publish(search.progress)

    def _send(self, command: Command) -> None:
        if isinstance(command, Goal):
            header = outgoing.header(self.now(), frame_name(self.settings.frames.map))
            self._navigator.carry_out(command, header)
        elif self._is_steered:
            self._aims.publish(joints_from_aim(self.now(), command))

    def _publish(self, progress: Progress) -> None:
        if (text := status_json(self._request, progress)) != self._published:
            self._status.publish(String(data=text))
            self._published = text
            if progress.is_over:
                self.get_logger().info(text)
                if self._reply:
                    self._reply(progress.state == "found", text)


def main() -> int:
    return run(ObjectSearchNode, in_background=True)
