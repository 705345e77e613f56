"""The `object_detector` node: images, objects to learn and the trajectory in; mapped objects out.

It publishes nothing that the pose depends on, so it may be as slow as it likes.
"""

import json
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from geometry_msgs.msg import PoseStamped
from nav_msgs import msg as nav
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from std_msgs.msg import Bool, Header, String
from visualization_msgs.msg import MarkerArray

from salient_slam.core import arrays
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.objects import MODELS_PART, OBJECTS_PART
from salient_slam.core.records import Scan
from salient_slam.io.cameras.overlay import draw_regions
from salient_slam.io.objects.object_json import TeachRequest, object_entry, sightings_json
from salient_slam.io.results.semantic_file import places_from_json
from salient_slam.io.sensors.roles import Role
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.objects import ObjectMap, where
from salient_slam.mapping.places import PlaceMap
from salient_slam.mapping.places.labels import quoted
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.objects.front_end import (
    Frame,
    LookSchedule,
    look_at,
    outlines,
    single_view,
)
from salient_slam.ros import names
from salient_slam.ros.components import object_teaching
from salient_slam.ros.components.calibration_topic import CalibrationListener
from salient_slam.ros.components.object_cameras import ObjectCameras
from salient_slam.ros.components.scan_mapping import ScanCleaner
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.markers.object_markers import object_markers
from salient_slam.ros.requests.answers import Answer, AnswerTopic, no_reply
from salient_slam.ros.requests.server import Reply, RequestServer
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.inputs import SILENCE_S, latched
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import PersistentNode

BACKLOG = 1000
"""Of trajectory updates. Frames do not queue: only each camera's newest waits."""
PUBLISH_PERIOD_S = 0.5
REQUEST_DEPTH = 10


class ObjectDetectorNode(PersistentNode):
    optional_sensors = (Role.SCAN,)

    def __init__(self) -> None:
        sections = "objects", "object_map"
        super().__init__("object_detector", sections, (Role.SCAN,), BACKLOG)
        settings = self.settings
        self._detector = self.session_client.register(
            MODELS_PART, partial(ObjectDetector, settings.objects)
        )
        self._map = self.session_client.register(
            OBJECTS_PART, partial(ObjectMap, settings.object_map)
        )
        object_teaching.teach_folder(self._detector, settings.object_map.pictures)

        self._cameras: ObjectCameras | None = None
        self._schedules: dict[str, LookSchedule] = defaultdict(
            partial(LookSchedule, settings.object_map.look_rate_hz)
        )
        self._due: dict[str, tuple[Frame, Scan | None]] = {}
        self._live: dict[str, Frame] = {}
        self._boxes: list[tuple[float, TeachRequest, Reply]] = []
        self._scan: Scan | None = None
        self._cleaner = ScanCleaner(self)
        CalibrationListener(self, self._on_calibration)
        self._places: PlaceMap | None = None
        self._robot: arrays.Pose | None = None
        self._is_localised = True
        self._published = ""

        self._json = self.create_publisher(String, names.OBJECTS, latched())
        self._markers = self.create_publisher(MarkerArray, names.OBJECT_MARKERS, latched())
        self._sightings = self.create_publisher(String, names.SIGHTINGS, REQUEST_DEPTH)
        self._debug_image = self.create_publisher(Image, names.OBJECTS_IMAGE, 1)
        self._route = self.create_publisher(nav.Path, names.OBJECT_ROUTE, latched())
        self._answers = AnswerTopic(self, names.OBJECT_ANSWERS, subject="name")
        self._taught_views = self.create_publisher(
            CompressedImage, names.TAUGHT_VIEWS, latched(object_teaching.VIEWS_KEPT)
        )

        self.listen(PointCloud2, names.TRAJECTORY_UPDATES, self._on_update, wire.DEPTH)
        self.listen(String, names.PLACES, self._on_places, 1, optional=True)
        self.listen(Bool, names.LOCALISED, self._on_localised, 1, optional=True)
        object_teaching.subscribe_to_teaching(
            self, self._queue_teaching, self._on_box, self._on_unreadable
        )
        # Subscribed from the start: its publisher may live for one message only.
        self.create_subscription(String, names.WHERE, self._on_where_message, REQUEST_DEPTH)
        self._requests = RequestServer(self)
        self._requests.offer(names.TEACH, self._on_teach, name=str, picture=bytes, box=list)
        self._requests.offer(names.WHERE, self._on_where, name=str)
        self.every(PUBLISH_PERIOD_S, self._tick)

    def on_record(self, scan: Scan) -> None:
        self._scan = self._cleaner.apply(scan)

    def problems(self) -> dict[str, str]:
        return super().problems() | (self._cameras.problems() if self._cameras else {})

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        super().on_shutdown(spin)
        self._requests.close(spin)

    def _tick(self) -> None:
        # Receiving images is costly, so subscribe only once there is something to look for.
        if self._cameras is None and (self._detector.names or self._boxes):
            self._cameras = ObjectCameras(self, self._on_frame)
        self._serve_boxes()
        self.worker.submit(self._publish)

    def _on_frame(self, camera: str, frame: Frame) -> None:
        if self._schedules[camera].prefers(frame):
            self._live[camera] = frame
        if self._schedules[camera].takes(frame):
            self._due[camera] = frame, self._scan
            self.worker.submit(self._look)

    def _look(self) -> None:
        for camera in list(self._due):
            frame, scan = self._due.pop(camera)
            pixels = single_view(frame).image.pixels
            detections = self._detector.detect(pixels)
            self._map.add(look := look_at(frame, detections), scan)
            self._sightings.publish(String(data=sightings_json(look, detections)))
            if self._debug_image.get_subscription_count():
                header = outgoing.header(frame.stamp, frame.mount.frame)
                picture = draw_regions(pixels, outlines(detections))
                self._debug_image.publish(compat.image_message(header, picture))

    def _on_calibration(self, corrections: Corrections) -> None:
        self.worker.submit_urgent(partial(self._map.calibrate, corrections))

    def _on_update(self, cloud: PointCloud2) -> None:
        self.worker.submit(partial(self._follow, wire.track_from_cloud(cloud)))

    def _follow(self, update: Track) -> None:
        self._map.follow(update)
        if len(update):
            self._robot = update.poses[-1]

    def _on_places(self, message: String) -> None:
        self._places = places_from_json(message.data)

    def _on_localised(self, message: Bool) -> None:
        self._is_localised = message.data

    def _on_unreadable(self, error: InputError) -> None:
        self._answers.send(names.TEACH, None, no_reply, False, {"message": str(error)})

    def _on_teach(self, reply: Reply, name: str, picture: bytes, box: list[int]) -> None:
        if picture and not box:
            self._queue_teaching(names.TEACH, name, partial(object_teaching.decode, picture), reply)
        elif len(box) == 4 and not picture:
            self._on_box(TeachRequest(name, None, box), reply)
        else:
            raise InputError("give either a picture, or a box as left, top, right and bottom")

    def _on_box(self, request: TeachRequest, reply: Reply = no_reply) -> None:
        self._live.clear()
        self._boxes.append((time.monotonic() + 2 * SILENCE_S, request, reply))

    def _serve_boxes(self) -> None:
        """Cut each requested box from an image that came after the request.

        A pan-tilt-zoom camera is preferred, since the user aims it.
        """
        frame = self._live.get("ptz") or self._live.get("fixed")
        while self._boxes and (frame or time.monotonic() > self._boxes[0][0]):
            _, request, reply = self._boxes.pop(0)
            view = partial(object_teaching.cut, request, frame)
            self._queue_teaching(names.TEACH, request.name, view, reply)

    def _queue_teaching(
        self, topic: str, name: str, view: object_teaching.View, reply: Reply = no_reply
    ) -> None:
        def teach() -> Answer:
            if not name.strip():
                raise InputError("a name cannot be blank. Give some text, such as rice")
            self._detector.teach(name, [picture := view()])
            if reply is not no_reply:  # Only this node has heard a request to its service.
                self._taught_views.publish(object_teaching.view_message(name, picture))
            self._publish()
            unsaved = (
                ", until this node ends: localize:=true saves nothing"
                * self.session_client.localize
            )
            return {"message": f"{quoted(name)} is taught{unsaved}"}

        self.worker.submit_urgent(partial(self._answers.serve, topic, name, reply, teach))

    def _on_where_message(self, message: String) -> None:
        self._on_where(no_reply, message.data)

    def _on_where(self, reply: Reply, name: str) -> None:
        ask = partial(self._where, name)
        self.worker.submit_urgent(partial(self._answers.serve, names.WHERE, name, reply, ask))

    def _where(self, name: str) -> Answer:
        """A failure publishes an empty path, so that the last route is not taken for the answer."""
        path, places = nav.Path(header=self._header()), self._places
        robot = self._robot if self._is_localised else None
        try:
            found = where(name, self._detector.names, self._map.objects(places), places, robot)
            poses = map(outgoing.pose, found[0].route)
            path.poses = [PoseStamped(header=path.header, pose=pose) for pose in poses]
        finally:
            self._route.publish(path)
        entries = [
            object_entry(one.to) | {"text": one.text, "route": one.route.round(3).tolist()}
            for one in found
        ]
        return {"message": " ".join(one.text for one in found), "objects": entries}

    def _publish(self) -> None:
        objects, taught = self._map.objects(self._places), sorted(self._detector.names)
        text = json.dumps({"taught": taught, "objects": list(map(object_entry, objects))})
        if text != self._published:
            self._json.publish(String(data=text))
            self._markers.publish(object_markers(objects, self._header()))
            self._published = text

    def _header(self) -> Header:
        return outgoing.header(self.now(), frame_name(self.settings.frames.map))


def main() -> int:
    return run(ObjectDetectorNode, in_background=True)
