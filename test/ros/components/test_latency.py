from salient_slam.ros.components.latency import LatencyMonitor


def test_a_measurement_counts_at_the_first_pose_that_has_reached_its_stamp():
    latency = LatencyMonitor()
    latency.note_measurement("region", 10.0)
    latency.note_measurement("ceiling", 10.1)
    assert not latency.note_pose(9.95, now=10.02)
    assert latency.note_pose(10.05, now=10.06)
    assert latency.note_pose(10.1, now=10.13)
    assert not latency.note_pose(10.15, now=11.0)
    assert latency.figures() == {
        "region delay ms, 50 %": 60,
        "region delay ms, 95 %": 60,
        "ceiling delay ms, 50 %": 30,
        "ceiling delay ms, 95 %": 30,
    }
