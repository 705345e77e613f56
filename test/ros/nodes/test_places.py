"""Label while mapping, then ask the way in the saved map."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from support.floor_plans import ODD_LABELS, drive, labelled_rooms
from support.ros_requests import client_of, run_command
from support.ros_system import planar
from visualization_msgs.msg import MarkerArray

from salient_slam.core.errors import InputError
from salient_slam.io.results.semantic_file import semantic_json
from salient_slam.io.session.file_format import pack
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.requests import commands
from salient_slam.ros.runtime.inputs import latched

TEXT = " ".join(ODD_LABELS)


class User:
    def __init__(self, ros):
        self._ros, self._publishers = ros, {}
        self._answers = ros.record(String, names.PLACE_ANSWERS, latched(10))
        self.routes = ros.record(Path, names.ROUTE, latched(10))
        self.places = ros.record(String, names.PLACES, latched())

    def ask(self, topic, text):
        if topic not in self._publishers:
            self._publishers[topic] = self._ros.publisher(String, topic)
        self._answers.clear()
        self._publishers[topic].publish(String(data=text))
        self._ros.wait(lambda: self._answers, "an answer")
        return json.loads(self._answers[-1].data)

    def ask_at(self, stamp, pose, topic, text):
        """The pose and the request are on different topics, so either may come first."""
        message = PoseWithCovarianceStamped(header=outgoing.header(stamp, "map"))
        message.pose.pose = outgoing.pose(np.array(pose))
        poses = self._ros.publisher(PoseWithCovarianceStamped, names.POSE)
        self._ros.wait(
            lambda: self.ask(topic, text)["success"], "success", lambda: poses.publish(message)
        )


def test_labels_without_a_laser(ros, monkeypatch, capsys):
    ros.start(["places"])
    user, track = User(ros), drive((0, 0), (4, 0))
    markers = ros.record(MarkerArray, names.PLACE_MARKERS, latched())
    updates = ros.publisher(PointCloud2, names.TRAJECTORY_UPDATES, latched())
    updates.publish(wire.cloud_from_track(track, "map"))
    assert "not localised" in user.ask(names.LABEL_ROOM, TEXT)["message"]
    user.ask_at(track.stamps[-1], track.poses[-1], names.LABEL_ROOM, TEXT)
    assert user.ask(names.LABEL_SPOT, "charger")["success"]
    ros.wait(
        lambda: markers and {TEXT, "charger"} <= {one.text for one in markers[-1].markers}, "names"
    )
    assert run_command(ros, monkeypatch, "label", "--remove", "charger") == 0
    assert capsys.readouterr().out == 'The label "charger" is removed\n'
    with pytest.raises(InputError, match='no place is labelled "charger"'):
        commands.label(client_of(ros), "remove", "charger")
    assert "This spot" in commands.label(client_of(ros), "spot", "dock")
    ros.wait(lambda: "charger" not in user.places[-1].data, "the spot to go")
    assert [room["label"] for room in json.loads(user.places[-1].data)["rooms"]] == [TEXT]
    ros.interrupt()


def test_routes_in_a_saved_map(ros, tmp_path):
    places = labelled_rooms(TEXT, "charger")
    (tmp_path / "map.slam").write_bytes(pack({"estimator": {}, "places": places.save()}))
    ros.start(["places"], map="map.slam", localize="true")
    user = User(ros)
    answer = user.ask(names.ROUTE_TO, "attic")
    assert not answer["success"] and '"charger"' in answer["message"]
    ros.wait(lambda: user.routes, "an empty route")
    assert not user.routes[-1].poses

    user.ask_at(5, (-3, 0.2, 0), names.ROUTE_TO, TEXT)
    ros.wait(lambda: user.routes[-1].poses and user.places, "the route")
    route = [planar(one.pose) for one in user.routes[-1].poses]
    np.testing.assert_allclose(route, places.view().route((-3, 0.2), TEXT), atol=1e-6)
    answer = json.loads(client_of(ros).ask(names.ROUTE_TO, "places", label=TEXT))
    np.testing.assert_allclose(answer["route"], route, atol=1e-3)
    assert "never changes the map" in user.ask(names.LABEL_SPOT, "here")["message"]
    assert [one.data for one in user.places] == [semantic_json(places.view())]
    ros.interrupt()
