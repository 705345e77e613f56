"""A replay starts when the nodes are ready, and ends with a saved map."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_srvs.srv import Empty, Trigger
from support.ros_peers import Peers

from salient_slam.core.errors import SalientSlamError
from salient_slam.ros import names
from salient_slam.ros.launch import replay


def test_the_bag_waits_for_every_node_and_the_save_for_their_work(ros):
    """rosbag2 has no wheel. Its Resume has no fields, and nor has Empty."""
    resumed, saves = threading.Event(), []

    def resume(_, response):
        resumed.set()
        return response

    def save(_, response):
        saves.append(response)
        response.success, response.message = can_save, "the disk is full"
        return response

    def report(*stages, done=0):
        figures = [KeyValue(key="scans", value=str(done))]
        statuses = [DiagnosticStatus(name=name, values=figures) for name in stages]
        reports.publish(DiagnosticArray(status=statuses))

    def report_often(*stages):
        for done in range(4 * replay.STEADY_REPORTS):
            report(*stages, done=done)
            ros.wait(reports.wait_for_all_acked, "the report to arrive")
            ros.executor.spin_once(timeout_sec=0.05)

    ros.node.create_service(Empty, f"/r1/{replay.RESUME}", resume)
    ros.node.create_service(Trigger, f"/r1/{names.SAVE_MAP}", save)
    reports = ros.node.create_publisher(DiagnosticArray, names.DIAGNOSTICS, 50)
    both, can_save = ("r1/ekf_slam", "r1/places"), True
    with ThreadPoolExecutor() as thread, Peers(ros.domain) as peers:
        node = peers.node("replay", "-r", "__ns:=/r1", spin=False)
        pacer = replay.Pacer(node, ["ekf_slam", "places"])
        started = thread.submit(pacer.start, Empty)
        ros.wait(lambda: reports.get_subscription_count() == 2, "the pacer")
        report_often("r1/ekf_slam", "r2/places")
        assert not resumed.is_set()
        ros.wait(started.done, "the bag to play", lambda: report(*both, done=-1))
        assert started.result() is None and resumed.is_set()

        finished = thread.submit(pacer.finish, save=True)
        report_often(*both)
        assert not saves
        ros.wait(finished.done, "the save", lambda: report(*both))
        assert finished.result() is None and saves

        can_save, finished = False, thread.submit(pacer.finish, save=True)
        ros.wait(finished.done, "the failure", lambda: report(*both))
        with pytest.raises(SalientSlamError, match="no map is saved: the disk is full"):
            finished.result()
