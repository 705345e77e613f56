from types import SimpleNamespace

import pytest

from salient_slam.estimation.relocalisation.tracking_monitor import TrackingMonitor


@pytest.mark.parametrize(
    ("followed", "unfollowed_s"),
    [
        ([(0, 9), (9, 11)], 0),
        ([(0, 2), (3, 11)], 0),  # long before the doubt
        ([(0, 10.5), (11, 12)], 0),  # after it began
        ([(0, 4), (9, 11)], 5),
        ([(0, 8), (9, 11), (7.5, 8.5)], 0.5),  # another sensor, which reports late
        ([(0, 7)], 3),
    ],
)
def test_a_kidnap_needs_a_gap_in_the_tracking_when_the_doubt_began(followed, unfollowed_s):
    monitor = TrackingMonitor()
    for start, end in followed:
        monitor.follow(start, end)
    monitor.contradict(10.0)
    monitor.contradict(11.0)
    assert monitor.unfollowed_s == pytest.approx(unfollowed_s)


def frame(kind, stamp, matches=0):
    seen = [SimpleNamespace(landmark=SimpleNamespace(id=0), evidence=1)] * matches
    about = {"missed": 4 - matches, "novelties": 4 - matches, "longest_unseen": stamp}
    return SimpleNamespace(kind=kind, stamp=stamp, matches=seen, **about)


def tracked(*sources):
    monitor = TrackingMonitor(has_saved_map=True)
    for source in sources:
        monitor.follow(0, 10, source)
    monitor.update(frame("wall", 10, matches=4), 1)
    return monitor


@pytest.mark.parametrize(("source", "kind"), [("laser", "wall"), ("stereo", "region")])
def test_one_strange_frame_that_could_not_be_tracked_withdraws_the_pose(source, kind):
    monitor = tracked(source)
    monitor.update(frame(kind, 10.2), 1)
    assert monitor.is_in_doubt and not monitor.is_lost
    monitor.follow(10, 10.2, source)  # Its motion was only late.
    assert not monitor.is_in_doubt


def test_a_passer_by_before_the_camera_withdraws_nothing_while_the_laser_tracks():
    monitor = tracked("laser", "stereo")
    for stamp in (10.2, 10.4):
        monitor.update(frame("region", stamp), 1)
    assert not monitor.is_in_doubt
