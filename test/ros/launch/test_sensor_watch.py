"""A driver that starts after the launch is found."""

from concurrent.futures import ThreadPoolExecutor

from nav_msgs.msg import Odometry
from support.ros_peers import Peers

from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import sensor_watch


def test_it_looks_again_when_a_driver_advertises_and_while_that_is_silent(domain, monkeypatch):
    monkeypatch.setattr(sensor_watch, "RETRIES_S", (0.0,) * 100)
    with ThreadPoolExecutor() as thread, Peers(domain) as peers:
        brief = ("-p", "settle_s:=0.1", "-p", "timeout_s:=0.6")
        looks = sensor_watch.watch(peers.node("sensor_watch", *brief, spin=False))
        assert not next(looks).remaps

        wheels = peers.node("base").create_publisher(Odometry, "wheel/odometry", 5)
        silent = thread.submit(next, (one for one in looks if one.silent))
        peers.wait(silent.done, lambda: None)
        assert silent.result().silent == ["/wheel/odometry"]

        found = thread.submit(next, (one for one in looks if one.remaps))
        reading = Odometry(header=outgoing.header(1, "odom"), child_frame_id="base_link")
        peers.wait(found.done, lambda: wheels.publish(reading))
        assert found.result().remaps == {"odom": "/wheel/odometry"}


def test_what_it_cannot_decide_is_told_and_ends_nothing(domain):
    with Peers(domain) as peers:
        looks = sensor_watch.watch(peers.node("sensor_watch", "-p", "settle_s:=0", spin=False))
        (note,) = next(looks).notes
        assert note.startswith("Cannot choose sensors: settle_s must be")
