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
