"""The running nodes: steered by services and parameters, and put through mishaps."""

import resource
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from support.ros_drive import readers_of, set_speed, track_of
from support.ros_system import planar, rms_m
from support.saved_map import DRIVE
from tf2_msgs.msg import TFMessage

from salient_slam.core import records
from salient_slam.core.geometry import se2, se3
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.io.sensors.messages import links_from_tf, stamp_of
from salient_slam.io.session.store import load_session
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.nodes.ekf_slam import BACKLOG, EkfSlamNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.settings import FrameSettings
from salient_slam.sim.simulation import START_STAMP, Simulation

MAX_LEAD = 15
"""Records: about half a second of them."""
LOST_PERIOD_S = 0.02
LASER_NODES = ("laser_features", "ekf_slam", "grid_mapper")


class Player:
    """Plays stretches of a drive with wheels and a laser, at the pace of the filter."""

    def __init__(self, ros):
        self._ros, simulation = ros, Simulation(DRIVE)
        self.truth, self._records = simulation.truth, []
        for record in simulation.records():
            if record.stamp > START_STAMP + 20:
                break
            if isinstance(record, records.Odometry | records.Scan):
                self._records.append(record)
        self._builder = MessageBuilder(outgoing.make_message, FrameSettings())
        mounts = self._builder.static_tf(START_STAMP, simulation.mounts)
        ros.publisher(TFMessage, names.TF_STATIC, latched()).publish(mounts)
        self._outputs = {
            names.ODOM: ros.publisher(Odometry, names.ODOM),
            names.SCAN: ros.publisher(LaserScan, names.SCAN),
        }
        self.poses, self._lead = [], 0
        ros.node.create_subscription(PoseWithCovarianceStamped, names.POSE, self._on_pose, 200)
        self._localised = ros.record(Bool, names.LOCALISED, latched(10))
        self._tf = ros.record(TFMessage, names.TF)
        self.wait_for_nodes()

    def wait_for_nodes(self):
        wanted = {names.SCAN: {"laser_features", "grid_mapper"}, names.ODOM: {"ekf_slam"}}
        self._ros.wait(
            lambda: all(nodes <= set(readers_of(self._ros, t)) for t, nodes in wanted.items()),
            "the nodes",
        )

    def play(self, start_s, end_s, shift_s=0.0, origin=(0, 0, 0), laser=True):
        """`shift_s` moves the stamps, and `origin` the frame that the wheels count in."""
        self._shift_s = shift_s
        for record in self._records:
            if not start_s <= record.stamp - START_STAMP < end_s:
                continue
            record = replace(record, stamp=record.stamp + shift_s)
            if isinstance(record, records.Odometry):
                pose = se2.compose(np.array(origin, float), record.odom_from_base)
                self.last = record = replace(record, odom_from_base=pose)
            elif not laser:
                continue
            for topic, message in self._builder.messages(record):
                if topic in self._outputs:
                    self._outputs[topic].publish(message)
            self._keep_pace()

    def _keep_pace(self):
        """While the robot is lost there is no pose to wait for, so a fixed rate must do."""
        until = time.monotonic() + (0 if self._is_localised() else LOST_PERIOD_S)
        self._ros.executor.spin_once(timeout_sec=0)
        while time.monotonic() < until:
            self._ros.executor.spin_once(timeout_sec=0.002)
        self._lead += 1
        if self._lead >= MAX_LEAD:
            self._ros.wait(self._may_go_on, "the filter")

    def _may_go_on(self):
        return self._lead < MAX_LEAD or self.has_pose() or not self._is_localised()

    def _on_pose(self, pose):
        self.poses.append(pose)
        if abs(stamp_of(pose) - self.last.stamp) < 0.2:
            self._lead = 0

    def _is_localised(self):
        return bool(self._localised) and self._localised[-1].data

    def has_pose(self):
        return self.poses and stamp_of(self.poses[-1]) == pytest.approx(self.last.stamp, abs=1e-3)

    def assert_tf_is_right(self):
        self._ros.wait(self.has_pose, "the pose at the last odometry")
        truth = self.truth.at(self.last.stamp - self._shift_s)
        assert np.abs(se2.between(planar(self.poses[-1].pose.pose), truth)).max() < 0.2

        def error():
            map_from_odom = se3.to_planar(links_from_tf(self._tf[-1])[0].parent_from_child())
            return se2.between(se2.compose(map_from_odom, self.last.odom_from_base), truth)

        self._tf.clear()
        self._ros.wait(lambda: self._tf and np.abs(error()).max() < 0.2, "map -> odom")


def save(ros):
    answer = ros.call_once(Trigger, names.SAVE_MAP)
    assert answer.success, answer.message
    return load_session(answer.message.partition(";")[0]).parts


def next_run(ros, player, cause):
    """Wait until `cause` has had every node built anew."""

    def reporters():
        offers = ros.node.get_publishers_info_by_topic(names.DIAGNOSTICS)
        return {bytes(offer.endpoint_gid) for offer in offers}

    before = reporters()
    outcome = cause()
    ros.wait(lambda: len(reporters() - before) == len(before), "new nodes")
    ros.statuses.clear()
    player.wait_for_nodes()
    return outcome


def test_the_map_outlives_jumps_in_time_and_in_odometry(ros):
    ros.start(LASER_NODES, sensors="laser", one_process="true")
    player = Player(ros)
    player.play(0, 4)
    ros.wait(player.has_pose, "the filter to catch up")  # No pose will answer the wild stamp.
    player.play(4, 4.04, shift_s=1e6)  # A wild stamp on each topic.
    player.play(4.04, 6)
    player.play(6, 9, laser=False)
    player.play(9, 10)
    player.play(10, 12, origin=(20, 0, 1))  # The wheels' count restarts.
    player.assert_tf_is_right()
    ros.wait(lambda: ros.figure("ekf_slam", "odometry_resets") == 1, "the reset to be counted")
    stamps = save(ros)["grid"]["scans"]["stamp"]
    assert 10 < np.ptp(stamps) < 12.1

    player.play(0, 5)  # The bag loops.
    player.assert_tf_is_right()
    ros.wait_to_hear("ekf_slam", "the pose comes from the stored trajectory")
    ros.wait_to_hear("grid_mapper", "It is ignored until they pass")
    again = save(ros)["grid"]["scans"]["stamp"]
    assert (np.diff(again) > 0).all() and np.ptp(again) < 12.1
    player.play(5, 10)
    player.play(10, 14, origin=(20, 0, 1))
    player.assert_tf_is_right()
    # Scans are kept only once the next update of the trajectory has reached them.
    ros.wait(lambda: len(save(ros)["grid"]["scans"]) > len(again), "the new scans")
    mapped = len(save(ros)["grid"]["scans"])

    other = {"shift_s": -500, "origin": (-7, 3, 2)}
    next_run(ros, player, lambda: player.play(0, 1, **other))
    ros.wait_to_hear("ekf_slam", "not localised")
    assert "to other data than before" in ros.log(processes.ONE_PROCESS)
    player.play(1, 12, **other)
    player.assert_tf_is_right()
    ros.wait(lambda: len(save(ros)["grid"]["scans"]) > mapped, "the scans of the other data")

    stepped = other | {"shift_s": -900}  # Only the clock jumps, so the pose is known at once.
    next_run(ros, player, lambda: player.play(12, 12.5, **stepped))
    player.play(12.5, 13, **stepped, laser=False)
    player.assert_tf_is_right()
    ros.interrupt()


def test_pause_reset_load_and_a_full_disk(ros, tmp_path):
    ros.start(LASER_NODES, sensors="laser")
    player = Player(ros)
    maps = ros.record(OccupancyGrid, names.MAP, latched())
    player.play(0, 5)
    assert ros.call(Trigger, names.PAUSE).success
    ros.wait_to_hear("ekf_slam", "paused")
    player.play(5, 7)
    player.assert_tf_is_right()
    assert np.ptp(save(ros)["grid"]["scans"]["stamp"]) < 5
    assert ros.call(Trigger, names.RESUME).success
    ros.wait(lambda: "paused" not in ros.says("ekf_slam"), "the pause to end")
    player.play(7, 10)
    player.assert_tf_is_right()

    first, pid = tmp_path / "session.slam", ros.processes["ekf_slam"].pid
    content, limits = first.read_bytes(), resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (len(content) // 2, limits[1]))
    refusal = ros.call_once(Trigger, names.RESET)
    assert not refusal.success and "cannot save the map" in refusal.message
    ros.wait_to_hear("ekf_slam", "cannot save the map")
    assert first.read_bytes() == content and not list(tmp_path.glob(".*draft"))
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    assert ros.set_parameter("laser_features", "laser.rate_hz", 4).successful
    answer = next_run(ros, player, lambda: ros.call_once(Trigger, names.RESET))
    assert answer.success and str(first) in answer.message
    assert np.ptp(load_session(first).parts["grid"]["scans"]["stamp"]) > 8
    maps.clear()
    player.play(10, 13)
    ros.wait(player.has_pose, "the pose in the new map")
    ros.wait(lambda: any(one.info.width > 1 for one in maps), "the new map's grid")

    assert "session.load_from" in ros.call_once(Trigger, names.LOAD_MAP).message
    ros.set_parameter("ekf_slam", "session.load_from", "absent.slam")
    assert "cannot read the map absent.slam" in ros.call_once(Trigger, names.LOAD_MAP).message
    ros.set_parameter("ekf_slam", "session.load_from", str(first))
    maps.clear()
    answer = next_run(ros, player, lambda: ros.call_once(Trigger, names.LOAD_MAP))
    assert answer.success and "session-2.slam" in answer.message
    assert np.ptp(load_session(tmp_path / "session-2.slam").parts["grid"]["scans"]["stamp"]) < 3
    ros.wait(lambda: maps, "the loaded grid")
    player.play(0, 10, shift_s=100, origin=(3, 3, 1))
    player.assert_tf_is_right()
    assert ros.parameter("laser_features", "laser.rate_hz").double_value == 4
    ros.interrupt()


def test_one_process_takes_live_settings_and_a_killed_node_gets_its_part_back(ros, tmp_path):
    tiny = [f"simulator.{name}:={getattr(DRIVE, name)}" for name in ("seed", "rows", "columns")]
    extra = [word for one in (*tiny, "simulator.image_width:=320") for word in ("--param", one)]
    extra += ["--remap", "grid_mapper:map:=floor"]
    given = {"sensors": "stereo,laser", "use_sim_time": "true", "speed": "0", "namespace": "r"}
    ros.start(processes.DEMO_NODES, extra, one_process="true", without="loop_closer", **given)
    ros.start(["loop_closer"], **given)
    assert set(ros.processes) == {"one_process", "simulator", "loop_closer"}
    truths = ros.record(PoseStamped, f"/r/{names.GROUND_TRUTH}")
    poses = ros.record(PoseWithCovarianceStamped, f"/r/{names.POSE}")
    maps = ros.record(OccupancyGrid, "/r/floor", latched())
    seen = ros.record(PointCloud2, f"/r/{names.OBSERVATIONS.format(kind='region')}")
    assert ros.parameter("/r/voxel_mapper", "sensors").string_value == "laser,stereo"
    for name, value, reason in (
        ("saliency.max_regions", 0, "must be a whole number from 1 to 1000, not 0"),
        ("saliency.max_regoins", 1, "The nearest is 'saliency.max_regions'"),
        ("frames.base", "foot", "cannot change while the node runs"),
        ("laser.rate_hz", 1.0, "saliency does not use laser.rate_hz"),
    ):
        result = ros.set_parameter("/r/saliency", name, value)
        assert not result.successful and reason in result.reason

    left = f"/r/{names.LEFT_IMAGE}/compressed"
    ros.wait(lambda: {"saliency", "loop_closer"} <= set(readers_of(ros, left)), "the camera nodes")
    ros.wait(lambda: "ekf_slam" in readers_of(ros, f"/r/{names.ODOM}"), "ekf_slam")
    set_speed(ros, "/r", 1.0)
    ros.wait(lambda: maps and len(poses) > 60 and any(c.width for c in seen), "a few metres")
    assert ros.set_parameter("/r/saliency", "saliency.min_saliency", 10).successful
    ros.wait(lambda: not seen[-1].width, "nothing to be salient")
    set_speed(ros, "/r", 0.0)
    truth, online = track_of(truths, lambda m: m.pose), track_of(poses, lambda m: m.pose.pose)
    assert rms_m(online.poses, truth.at(online.stamps)) < 0.15

    def places():
        return sum(map(len, load_session(tmp_path / "session.slam").parts["retrieval"].values()))

    assert ros.call_once(Trigger, f"/r/{names.SAVE_MAP}").success and (before := places())
    killed = ros.processes.pop("loop_closer")
    killed.send_signal(signal.SIGKILL)
    killed.wait()
    ros.start(["loop_closer"], **given)
    ros.wait(lambda: "Starting anew" in ros.log("loop_closer"), "loop_closer to fetch its part")
    ros.statuses.clear()
    ros.wait(lambda: ros.says("loop_closer"), "loop_closer")
    (tmp_path / "session.slam").unlink()
    ros.interrupt()
    assert places() >= before
    assert "did not answer" not in ros.log("one_process").rpartition("Saved the map")[2]


def test_an_overloaded_node_drops_the_oldest_and_tf_needs_no_executor(ros):
    """The node is never spun, which is the worst that a shared process can do to it."""
    rclpy.init(args=[], domain_id=ros.domain, signal_handler_options=SignalHandlerOptions.NO)
    node, busy, release = EkfSlamNode(), threading.Event(), threading.Event()
    try:
        poses = ros.record(PoseWithCovarianceStamped, names.POSE)
        node.worker.submit(lambda: busy.set() or release.wait())
        busy.wait()
        for count in range(3 * BACKLOG):
            node.on_record(records.Odometry(count / 100, np.zeros(3)))
        assert node.figures()["dropped under load"] == 2 * BACKLOG
        assert "the oldest is dropped" in node.problems()["load"]
        ros.wait(node._output._pose.get_subscription_count, "discovery")
        release.set()
        ros.wait(lambda: poses, "a pose")
        assert stamp_of(poses[0]) >= 2 * BACKLOG / 100
        tf = ros.record(TFMessage, names.TF)
        ros.wait(lambda: len(tf) > 5, "map -> odom")
    finally:
        release.set()
        node.destroy_node()
        rclpy.shutdown()
