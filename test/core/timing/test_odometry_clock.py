import pytest

from salient_slam.core.timing.odometry_clock import OdometryClock


def clock_after(stamps, node_times):
    clock = OdometryClock(tolerance_s=0.5)
    for steady_s, (stamp, node_s) in enumerate(zip(stamps, node_times, strict=True)):
        clock.hear(stamp, node_s, steady_s)
    return clock


def test_there_is_no_time_before_the_first_reading():
    assert clock_after([], []).now(100, 0) is None


def test_a_backlog_is_no_other_clock_and_a_paused_clock_stays_paused():
    clock = clock_after([100, 101, 102, 103, 104], [100, 105, 105, 105, 105])
    assert clock.now(105, 4) == clock.now(105, 60) == 105


@pytest.mark.parametrize("node_s", [0, 1.7e9])
def test_another_clock_runs_on_between_readings(node_s):
    assert clock_after([100, 101, 102], [node_s] * 3).now(node_s, 2.5) == 102.5


@pytest.mark.parametrize("wild", [0, 1e6])
@pytest.mark.parametrize("ahead_s", [0, 5000])
def test_one_wild_stamp_is_passed_over(wild, ahead_s):
    clock = clock_after([100, 101, wild], [ahead_s + one for one in (100, 101, 102)])
    assert clock.now(ahead_s + 102, 2) == 102
