import numpy as np
import pytest
from support.object_looks import Tour

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.parts import PartError, restore
from salient_slam.mapping.objects.instance import MAX_RAYS
from salient_slam.mapping.objects.stage import MAX_TENTATIVE

HERE, THERE = (2.0, 0.1, 0.7), (2.0, -0.6, 0.7)


def near(*points, within_m=0.04):
    return pytest.approx(np.reshape(points, (-1, 3)), abs=within_m)


def test_stereo_places_the_centre_behind_the_front():
    tour = Tour()
    tour.sweep(HERE)
    (rice,) = tour.map.objects()
    assert rice.position == pytest.approx((2.02, 0.1, 0.7), abs=0.005)
    assert (rice.verified, rice.last_seen, rice.room) == (True, 103, None)
    assert rice.covariance[0, 0] > rice.covariance[1, 1] > 0
    assert rice.viewpoint[:2] == pytest.approx((0, 0.15))


def test_the_laser_guesses_and_bearings_overrule_it():
    tour = Tour()
    for _ in range(5):
        tour.look((0, -0.45, 0), HERE, stereo=False, wall_m=3.5)
    (guess,) = tour.map.objects()
    assert guess.position[0] == pytest.approx(3.5, abs=0.1)
    assert guess.covariance[0, 0] > 1
    tour.sweep(HERE, stereo=False, wall_m=3.5)
    assert tour.positions() == near(HERE)


def test_bearings_alone_need_parallax():
    tour = Tour()
    for _ in range(5):
        tour.look((0, 0, 0), (3, 0, 0.7), stereo=False)
    assert not tour.map.objects()
    tour.sweep((3, 0, 0.7), stereo=False)
    assert tour.positions() == near((3, 0, 0.7))


@pytest.mark.parametrize("stereo", [True, False])
@pytest.mark.parametrize("other", [THERE, (2.0, -0.02, 0.7)])
def test_two_of_a_kind_stay_two(stereo, other):
    tour = Tour()
    tour.sweep(HERE, other, stereo=stereo)
    tour.sweep(other, HERE, stereo=stereo)
    assert np.array(sorted(tour.positions().tolist(), key=lambda p: -p[1])) == near(HERE, other)


@pytest.mark.parametrize("moved_to", [THERE, (2.0, -0.1, 0.7)])
def test_a_moved_object_moves(moved_to):
    tour = Tour()
    tour.sweep(HERE)
    tour.sweep(moved_to)
    tour.sweep(moved_to)
    assert tour.positions() == near(moved_to)


def test_only_a_clear_view_of_its_place_gives_an_object_up():
    tour = Tour()
    tour.sweep(HERE)
    for pose in [(0, 0, 2), (-2, 0, 0), (2, -2, 1.57), (4, 0, 3.14)] * 3:
        tour.look(pose)
    tour.sweep(wall_m=0.8)
    assert tour.positions() == near(HERE)
    tour.sweep(wall_m=3)
    assert not tour.map.objects()
    tour.look((0, 0, 0), HERE)
    assert tour.positions() == near(HERE)


def test_one_stray_detection_makes_no_object():
    tour = Tour()
    tour.look((0, 0, 0), HERE, HERE)
    assert not tour.map.objects()


def test_rfch_evidence_needs_several_viewpoints_and_is_marked():
    tour = Tour()
    for _ in range(5):
        tour.look((0, -0.45, 0), HERE, verified=False)
    tour.sweep(HERE, count=2, verified=False)
    assert not tour.map.objects()
    tour.sweep(HERE, count=3, verified=False)
    assert [one.verified for one in tour.map.objects()] == [False]
    tour.look((0, 0, 0), HERE)
    tour.sweep(HERE, count=3, verified=False)
    assert [one.verified for one in tour.map.objects()] == [True]


def test_objects_follow_a_loop_closure_and_its_doubles_merge():
    tour = Tour()
    tour.sweep(HERE)
    for step in range(4):  # The same views again, with 1.5 m of drift.
        tour.look((1.5, 0.3 * step - 0.45, 0), np.add(HERE, (1.5, 0, 0)))
    assert len(tour.map.objects()) == 2
    poses = np.tile(tour.track.poses[:4], (2, 1))
    tour.map.follow(Track(tour.track.stamps, se2.compose(np.array([1, 0, np.pi / 2]), poses)))
    assert tour.positions() == near((0.9, 2, 0.7))


def test_what_was_seen_while_lost_is_dropped():
    tour = Tour()
    tour.sweep(HERE)
    tour.map.follow(Track([98, 98.1, 98.2, 110, 110.1], [(0, 0, 0)] * 3 + [(5, 0, 0)] * 2))
    assert not tour.map.objects()


def test_memory_is_bounded_and_a_slow_drive_keeps_its_baseline():
    tour = Tour()
    for y in np.linspace(-0.5, 0.5, 60):
        tour.look((0, y, 0), HERE, stereo=False)
    rays = tour.map.save()["rays"]
    assert len(rays) == MAX_RAYS
    assert np.ptp(rays["pose"][:, 1]) > 0.95
    for number in range(MAX_TENTATIVE + 5):
        tour.look((0, 0, 3), (-2, 0, 1), name=f"stray {number}")
    assert len(tour.map.save()["instances"]) == MAX_TENTATIVE + 1
    assert tour.positions() == near(HERE)


def test_a_saved_map_continues_with_any_name():
    tour, name = Tour(), 'th\xe9 "vert"\n\udc80\0'
    tour.sweep(HERE, name=name)
    part = tour.map.save()
    part["rays"]["stamp"] -= 4000
    later = Tour(part)
    assert [(one.name, one.last_seen) for one in later.map.objects()] == [(name, 103)]
    later.sweep(THERE, name=name)
    assert later.positions() == near(THERE)

    part["rays"] = part["rays"][1:]
    with pytest.raises(PartError, match="do not match"):
        restore({"objects": part}, "objects", lambda saved: Tour(saved).map)
