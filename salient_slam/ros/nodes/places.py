"""The `places` node: scans, the trajectory and labels in; rooms, doors and routes out."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from std_msgs.msg import Bool, Header, String
from visualization_msgs.msg import MarkerArray

from salient_slam.core.arrays import Pose
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Scan
from salient_slam.io.results.semantic_file import semantic_json
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.sensors.roles import Role
from salient_slam.mapping.places.calibrated import CalibratedPlaces
from salient_slam.mapping.places.labels import quoted
from salient_slam.ros import names
from salient_slam.ros.components.scan_mapping import ScanMappingNode
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.markers.place_markers import place_markers
from salient_slam.ros.requests.answers import Answer, AnswerTopic, no_reply
from salient_slam.ros.requests.server import Reply, RequestServer
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.process import run

PUBLISH_PERIOD_S = 1.0
REQUEST_DEPTH = 10

Robot: TypeAlias = PoseWithCovarianceStamped | None
"""The robot's pose when a request came; None if it was not localised."""
Serve: TypeAlias = Callable[[str, Robot], Answer]


class PlacesNode(ScanMappingNode):
    optional_sensors = (Role.SCAN,)
    """A laser that has gone wrong is for `grid_mapper` to report."""

    def __init__(self) -> None:
        super().__init__("places", ("places",))
        build = partial(CalibratedPlaces, self.settings.places)
        self._stage = self.session_client.register("places", build)
        self.listen_to_calibration(self._stage.calibrate)
        self._robot: Robot = None
        self._published = ""
        self.create_subscription(PoseWithCovarianceStamped, names.POSE, self._on_pose, 1)
        self.create_subscription(Bool, names.LOCALISED, self._on_localised, latched())
        requests: dict[str, Serve] = {
            names.LABEL_ROOM: self._label_room,
            names.LABEL_SPOT: self._label_spot,
            names.REMOVE_LABEL: self._remove_label,
            names.ROUTE_TO: self._route_to,
        }
        self._requests = RequestServer(self)
        for topic, serve in requests.items():
            # Subscribed from the start: their publishers may live for one message only.
            receive = partial(self._on_message, topic, serve)
            self.create_subscription(String, topic, receive, REQUEST_DEPTH)
            self._requests.offer(topic, partial(self._on_request, topic, serve), label=str)

        self._json = self.create_publisher(String, names.PLACES, latched())
        self._markers = self.create_publisher(MarkerArray, names.PLACE_MARKERS, latched())
        self._route = self.create_publisher(Path, names.ROUTE, latched())
        self._answers = AnswerTopic(self, names.PLACE_ANSWERS, subject="label")
        self.every(PUBLISH_PERIOD_S, partial(self.worker.submit, self._publish))

    def add_scan(self, scan: Scan) -> None:
        self._stage.add_scan(scan)

    def follow(self, update: Track) -> None:
        self._stage.follow(update)

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        super().on_shutdown(spin)
        self._requests.close(spin)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._robot = message

    def _on_localised(self, message: Bool) -> None:
        if not message.data:
            self._robot = None

    def _on_message(self, topic: str, serve: Serve, message: String) -> None:
        self._on_request(topic, serve, no_reply, message.data)

    def _on_request(self, topic: str, serve: Serve, reply: Reply, label: str) -> None:
        robot = self._robot

        def work() -> Answer:
            answer = serve(label, robot)
            self._publish()
            return answer

        self.worker.submit_urgent(partial(self._answers.serve, topic, label, reply, work))

    def _label_room(self, text: str, robot: Robot) -> Answer:
        self._check_not_localizing()
        self._stage.places.label_room(text, *_stamp_and_pose(robot))
        return {"message": f"This room is labelled {quoted(text)}"}

    def _label_spot(self, text: str, robot: Robot) -> Answer:
        self._check_not_localizing()
        self._stage.places.label_spot(text, *_stamp_and_pose(robot))
        return {"message": f"This spot is labelled {quoted(text)}"}

    def _remove_label(self, text: str, _: Robot) -> Answer:
        self._check_not_localizing()
        self._stage.places.remove_label(text)
        return {"message": f"The label {quoted(text)} is removed"}

    def _route_to(self, text: str, robot: Robot) -> Answer:
        """A failure publishes an empty path, so that the last route is not taken for the answer."""
        path, places = Path(header=self._header()), self._stage.places.view()
        try:
            places.label(text)  # Report this first if the robot is also lost.
            poses = places.route(_stamp_and_pose(robot)[1], text)
            path.poses = [PoseStamped(header=path.header, pose=outgoing.pose(one)) for one in poses]
        finally:
            self._route.publish(path)
        message = f"The route to {quoted(text)} is on {self._route.topic_name}"
        return {"message": message, "route": poses.round(3).tolist()}

    def _check_not_localizing(self) -> None:
        if self.session_client.localize:
            raise InputError("localize:=true never changes the map. Omit it to edit labels")

    def _publish(self) -> None:
        places = self._stage.places.view()
        if (text := semantic_json(places)) != self._published:
            self._json.publish(String(data=text))
            self._markers.publish(place_markers(places, self._header()))
            self._published = text

    def _header(self) -> Header:
        return outgoing.header(self.now(), frame_name(self.settings.frames.map))


def _stamp_and_pose(robot: Robot) -> tuple[float, Pose]:
    if robot is None:
        raise InputError(f"the robot is not localised. Ask again when {names.LOCALISED} is true")
    return stamp_of(robot), wire.planar_pose(robot.pose.pose)


def main() -> int:
    return run(PlacesNode, in_background=True)
