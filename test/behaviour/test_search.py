"""Search in closed loop: with the real detector, and with one that is told what to see."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.search import ABSENT, HIT_M, Loop, Trial
from salient_slam.behaviour.search import ObjectSearch, SearchSettings
from salient_slam.behaviour.senses import GoalStatus, Stop
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2, se3
from salient_slam.core.maps.places import Layout
from salient_slam.core.pan_tilt import FIXED_CAMERA, Aim, PtzSettings
from salient_slam.core.records import Detection, LazyImage
from salient_slam.sim.simulation import SimulatorSettings
from salient_slam.sim.steered import SteeredSimulation


@pytest.mark.parametrize(("seed", "has_laser"), [(6, True), (8, False)])
def test_zooming_finds_a_box_that_is_too_far_to_detect(seed, has_laser):
    trial = Trial(seed)
    assert not trial.is_detectable_unzoomed()
    progress = trial.search(trial.item.name, has_laser)
    assert progress.state == "found"
    assert progress.find.verified
    assert trial.miss_m(progress) < HIT_M
    if has_laser:
        assert math.dist(progress.find.position, trial.item.box.centre) < 0.6
    else:
        assert progress.find.position is None


def test_an_absent_box_is_not_found():
    progress = Trial(6).search(ABSENT)
    assert (progress.state, progress.searched, progress.find) == ("not_found", 1, None)


def test_a_fixed_camera_finds_a_box_by_turning_the_base():
    trial = Trial(0, range_m=1.3, limits=FIXED_CAMERA)
    assert trial.miss_m(trial.search(trial.item.name)) < HIT_M
    assert np.ptp(np.unwrap(trial.simulation.truth.poses[:, 2])) > 1


class Scene:
    """A room, and a detector that renders nothing: it sees only a plain thing at `point`."""

    names = ("cup",)

    def __init__(self, nodes, limits=None, point=None):
        limits = limits or PtzSettings()
        settings = SimulatorSettings(rows=1, columns=1, image_width=64, camera_hz=2.0)
        self.simulation = SteeredSimulation(settings, limits)
        self.loop = Loop(self.simulation, np.zeros(3), has_laser=False)
        edges = np.array([(i, i + 1) for i in range(len(nodes) - 1)], int).reshape(-1, 2)
        self.layout = Layout(np.array(nodes, float), np.zeros(len(nodes), int), edges, (), ())
        self.search = ObjectSearch(SearchSettings(patience_s=3.0), limits, self, self.layout, "cup")
        self.frames, self._point, self._senses = [], point, self.loop.senses()

    def run(self, until=lambda: False, **faults):
        while not (self.search.progress.is_over or until()):
            senses = next(self._senses)
            frame = replace(senses.frame, image=LazyImage(lambda real=senses.frame: real))
            self.loop.obey(self.search.step(replace(senses, **{"frame": frame} | faults)))
        return self.search.progress

    def world_from_optical(self, frame):
        return se3.from_planar(self.simulation.truth.at(frame.stamp)) @ frame.mount.base_from_sensor

    def votes(self, frame, name):
        self.frames.append(frame)
        return []

    def detect(self, frame):
        self.frames.append(frame)
        if self._point is None:
            return []
        point = se3.apply(se3.inverse(self.world_from_optical(frame)), self._point)
        u, v, _ = frame.camera.matrix @ point / max(point[2], 1e-9)
        seen = Detection("cup", (0, 0, 1, 1), (u, v), 0.5, False, np.empty((0, 2)))
        return [seen] if point[2] > 0 and 0 < u < 64 and 0 < v < 48 else []


@pytest.mark.parametrize("limits", [PtzSettings(), PtzSettings(max_pan_deg=40), FIXED_CAMERA])
def test_the_views_are_taken_at_rest_and_leave_no_gap(limits):
    scene = Scene([(0, 0)], limits)
    assert scene.run().state == "not_found"
    axes = np.array([scene.world_from_optical(frame)[:3, 2] for frame in scene.frames])
    bearings = np.sort(np.arctan2(axes[:, 1], axes[:, 0]))
    assert np.diff(bearings, append=bearings[0] + math.tau).max() < math.radians(47.5)
    truth = scene.simulation.truth
    for frame in scene.frames:
        assert abs(se2.between(truth.at(frame.stamp - 0.2), truth.at(frame.stamp))).max() < 0.01
    last = scene.frames[-1].stamp
    assert scene.simulation.head.at(last - 0.2) == scene.simulation.head.at(last)


def test_an_image_from_before_the_camera_settled_is_never_used():
    scene = Scene([(0, 0)])
    stale = next(scene.loop.senses()).frame
    progress = scene.run(frame=stale)
    assert progress.state == "failed"
    assert "no new image" in progress.message


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"aim": None}, "joint states"),
        ({"aim": Aim()}, "limits in the ptz settings"),
        ({"map_from_base": None}, "not localised"),
    ],
)
def test_a_fault_ends_the_search_with_its_cause(fault, words):
    progress = Scene([(0, 0)]).run(**fault)
    assert progress.state == "failed"
    assert words in progress.message


def test_a_pose_that_is_not_renewed_is_not_taken_for_rest():
    scene = Scene([(0, 0)])
    began = scene.simulation.stamp
    scene.run(lambda: scene.simulation.stamp > began + 4, pose_stamp=began)
    assert scene.search.progress.state == "driving"
    assert scene.run().state == "not_found"


def test_an_unreachable_node_is_given_up():
    progress = Scene([(30, 0), (0.8, 0)]).run()
    assert (progress.state, progress.searched, progress.unreachable) == ("not_found", 1, 1)


def test_a_robot_that_goes_nowhere_does_not_report_the_object_absent():
    progress = Scene([(30, 0)]).run()
    assert progress.state == "failed"
    assert "Nav2" in progress.message


def test_a_navigator_that_reports_is_believed_rather_than_the_pose():
    scene = Scene([(30, 0)])
    began = scene.simulation.stamp
    scene.run(lambda: scene.simulation.stamp > began + 6, goal_status=GoalStatus("active"))
    assert (scene.search.progress.state, scene.search.progress.unreachable) == ("driving", 0)
    scene.run(lambda: scene.search.progress.state != "driving", goal_status=GoalStatus("succeeded"))
    assert scene.search.progress.state == "sweeping"


@pytest.mark.parametrize(
    ("reported", "state", "unreachable"),
    [("aborted", "failed", 2), ("unavailable", "failed", 0), ("cancelled", "cancelled", 0)],
)
def test_only_an_aborted_goal_is_followed_by_another(reported, state, unreachable):
    progress = Scene([(0, 0), (1, 0)]).run(goal_status=GoalStatus(reported, "its reason"))
    assert (progress.state, progress.unreachable) == (state, unreachable)
    assert "its reason" in progress.message


def test_cancelling_stops_the_robot():
    scene = Scene([(1.4, 0)])
    simulation = scene.simulation
    scene.run(until=lambda: simulation.truth.at(simulation.stamp)[0] > 0.2)
    commands = scene.search.cancel()
    assert any(isinstance(command, Stop) for command in commands)
    scene.loop.obey(commands)
    assert scene.search.progress.state == "cancelled"
    assert simulation.truth.poses[-1, 0] < 0.6
    assert scene.search.cancel() == scene.search.step(next(scene.loop.senses())) == []


def test_a_plain_object_takes_two_viewpoints():
    point = np.array([0.0, 1.2, 1.1])
    assert Scene([(0, 0)], FIXED_CAMERA, point).run().state == "not_found"
    find = Scene([(0, 0), (1, 0)], FIXED_CAMERA, point).run().find
    assert not find.verified
    assert math.dist(find.position, point) < 0.25


def test_an_object_that_was_not_taught_is_refused():
    scene = Scene([(0, 0)])
    with pytest.raises(InputError, match=r"'tea' has not been taught.*'cup'"):
        ObjectSearch(SearchSettings(), PtzSettings(), scene, scene.layout, "tea")
