"""Map today, come back tomorrow: the saved map through the nodes."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from support.ros_drive import readers_of, set_speed, track_of
from support.ros_requests import client_of, run_command
from support.ros_system import PATIENCE_S, planar, rms_m
from support.saved_map import DRIVE, FIXTURES
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import InputError
from salient_slam.io.sensors.messages import links_from_tf, stamp_of
from salient_slam.io.session.store import load_session
from salient_slam.mapping.grid.stage import GridMapper, GridSettings
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.launch import processes
from salient_slam.ros.requests import commands
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim.simulation import START_STAMP

SAVED = FIXTURES / "version_1.slam"
NAMED = "Ann's map.slam"
SIMULATOR = [
    word
    for name in ("seed", "rows", "columns", "image_width")
    for word in ("--param", f"simulator.{name}:={getattr(DRIVE, name)}")
]
PAUSED = {"use_sim_time": "true", "speed": "0"}


def drive_off(ros, namespace):
    left = f"{namespace}/{names.LEFT_IMAGE}/compressed"
    ros.wait(lambda: {"saliency", "loop_closer"} <= set(readers_of(ros, left)), "the camera nodes")
    ros.wait(lambda: "ekf_slam" in readers_of(ros, f"{namespace}/{names.ODOM}"), "ekf_slam")
    set_speed(ros, namespace, 1.0)


def test_map_save_restart_and_localise(ros, tmp_path):
    (tmp_path / "session.slam").write_text("an earlier map")
    ros.start(processes.DEMO_NODES, SIMULATOR, sensors="stereo,laser", **PAUSED)
    assert "nothing new to save" in ros.call(Trigger, names.SAVE_MAP).message
    truths = ros.record(PoseStamped, names.GROUND_TRUTH)
    drive_off(ros, "")
    ros.wait(lambda: truths and stamp_of(truths[-1]) > START_STAMP + 7, "the first metres")
    set_speed(ros, "", 0.0)
    saved = tmp_path / "session-2.slam"
    # On a busy machine a node may be late with its part, and the answer then says so.
    ros.wait(lambda: commands.save(client_of(ros), "", False) == str(saved), "a whole save")
    kept = {"estimator", "grid", "places", "retrieval", "voxels", "objects", "object_models"}
    assert set(load_session(saved).parts) == kept
    assert (tmp_path / "session.slam").read_text() == "an earlier map"
    ros.interrupt()

    ros.processes.clear(), ros.statuses.clear()
    saved = saved.rename(tmp_path / "Ann's map: 1.slam")
    content = saved.read_bytes()
    arguments = {"sensors": "stereo,laser", "map": str(saved), "localize": "true", **PAUSED}
    ros.start(processes.DEMO_NODES, SIMULATOR, namespace="/next", **arguments)
    truths = ros.record(PoseStamped, f"/next/{names.GROUND_TRUTH}")
    localised = ros.record(Bool, f"/next/{names.LOCALISED}", latched(10))
    poses = ros.record(PoseWithCovarianceStamped, f"/next/{names.POSE}")
    maps = ros.record(OccupancyGrid, f"/next/{names.MAP}", latched())
    ros.wait_to_hear("ekf_slam", "not localised")
    ros.wait(lambda: localised and maps, "slam/localised and the saved map")
    assert not localised[-1].data and not poses

    drive_off(ros, "/next")
    ros.wait(lambda: len(poses) > 20 and localised[-1].data, "the pose")
    truth, online = track_of(truths, lambda m: m.pose), track_of(poses, lambda m: m.pose.pose)
    assert rms_m(online.poses, truth.at(online.stamps)) < 0.1
    grid = GridMapper(GridSettings(), load_session(saved).parts["grid"]).grid()
    np.testing.assert_array_equal(maps[-1].data, grid.cells.ravel())
    assert not ros.call(Trigger, f"/next/{names.SAVE_MAP}").success
    ros.interrupt()
    assert saved.read_bytes() == content and len(list(tmp_path.glob("*.slam"))) == 2


def test_initialpose_ends_not_localised_and_the_map_is_saved_periodically(ros, tmp_path):
    ros.start(["ekf_slam"], ["--param", "session.save_period_s:=1.0"], map=str(SAVED))
    poses = ros.record(PoseWithCovarianceStamped, names.POSE)
    tf = ros.record(TFMessage, names.TF)
    wheels, stamps = ros.publisher(Odometry, names.ODOM), iter(np.arange(100, 1000, 0.2))
    hints = ros.publisher(PoseWithCovarianceStamped, names.INITIAL_POSE)

    def stand():
        wheels.publish(Odometry(header=outgoing.header(next(stamps), "odom")))

    ros.wait(lambda: (ros.figure("ekf_slam", "received /odom") or 0) > 3, "odometry", stand)
    assert "not localised" in ros.says("ekf_slam")
    hint = PoseWithCovarianceStamped(header=outgoing.header(0, "odom"))
    hint.pose.pose = outgoing.pose(np.array([1, 0.5, 2]))
    hints.publish(hint)
    ros.wait_to_hear("ekf_slam", "set the fixed frame to 'map'")
    assert not poses and not tf and not (tmp_path / "session.slam").exists()

    hint.header.frame_id = "map"
    hints.publish(hint)
    ros.wait(lambda: poses and tf, "the pose", stand)
    np.testing.assert_allclose(planar(poses[-1].pose.pose), [1, 0.5, 2], atol=1e-6)
    assert links_from_tf(tf[-1])[0].parent == "map"
    ros.wait((tmp_path / "session.slam").exists, "a periodic save")
    assert load_session(tmp_path / "session.slam").parts.keys() == load_session(SAVED).parts.keys()
    ros.interrupt()


def test_saving_and_loading_by_name_and_a_save_that_fails(ros, tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "maps").mkdir()
    settings = ["session.save_period_s:=1.0", f"session.save_to:={folder / 'session.slam'}"]
    ros.start(["ekf_slam"], [word for one in settings for word in ("--param", one)])
    wheels, stamps = ros.publisher(Odometry, names.ODOM), iter(np.arange(100, 1000, 0.2))

    def drive():
        message = Odometry(header=outgoing.header(stamp := next(stamps), "odom"))
        message.pose.pose = outgoing.pose(np.array([stamp / 10, 0, 0]))
        wheels.publish(message)

    ros.wait(lambda: ros.says("ekf_slam") and any(folder.glob("*.slam")), "a save", drive)
    monkeypatch.chdir(folder)
    assert run_command(ros, monkeypatch, "save", NAMED) == 0
    named = folder / NAMED
    assert capsys.readouterr().out == f"{named}\n"
    content = named.read_bytes()
    (notes := folder / "notes.txt").write_text("no map")
    for file, replace, refusal in (
        (named, False, "give --force"),
        (notes, True, "exists and is no map"),
        (notes / "below.slam", False, "cannot save the map"),
        ("~no such user/map.slam", False, "home folder"),
    ):
        with pytest.raises(InputError, match=refusal):
            commands.save(client_of(ros), str(file), replace)
    assert (named.read_bytes(), notes.read_text()) == (content, "no map")
    for file in (named, folder / "session.slam"):
        drive()
        assert commands.save(client_of(ros), str(file), replace=True) == str(file)
    assert commands.save(client_of(ros), "", replace=False) == str(folder / "session.slam")
    assert run_command(ros, monkeypatch, "load", "absent.slam") == 2
    assert f"cannot read the map {folder / 'absent.slam'}" in capsys.readouterr().err
    assert ros.statuses["ekf_slam"].level != DiagnosticStatus.ERROR

    folder.rename(tmp_path / "moved")
    folder.write_text("a file in the folder's place")
    ros.wait_to_hear("ekf_slam", "saving:", drive)
    assert ros.statuses["ekf_slam"].level == DiagnosticStatus.ERROR

    folder.unlink()
    assert "previous map is saved" in commands.load(client_of(ros), str(tmp_path / "moved" / NAMED))
    assert "Starting anew, with a map" in ros.log("ekf_slam")


def test_one_forward_camera_and_ctrl_c_saves_every_nodes_latest(ros, tmp_path):
    ros.start(processes.DEMO_NODES, SIMULATOR, sensors="forward,laser", **PAUSED)
    assert "saliency" not in ros.processes
    corners = ros.record(PointCloud2, names.OBSERVATIONS.format(kind="corner"))
    pictures = ros.record(Image, names.LOOP_CLOSER_IMAGE, 1)
    maps = ros.record(OccupancyGrid, names.MAP, latched())
    ros.wait(lambda: "loop_closer" in readers_of(ros, names.EXPECTED_CORNERS), "loop_closer")
    set_speed(ros, "", 1.0)
    ros.wait(lambda: any(c.width for c in corners) and pictures and maps, "corners and a grid")
    assert not (tmp_path / "session.slam").exists()
    ros.interrupt()
    parts = load_session(tmp_path / "session.slam").parts
    assert len(parts["grid"]["scans"]) and any(map(len, parts["retrieval"].values()))


def test_a_damaged_map_ends_the_nodes_with_one_message(ros, tmp_path):
    (tmp_path / "cut.slam").write_bytes(SAVED.read_bytes()[:-9])
    ros.start(["ekf_slam", "grid_mapper"], map="cut.slam")
    for node, process in ros.processes.items():
        assert process.wait(PATIENCE_S) == 2
        assert "cut.slam is cut short" in ros.log(node) and "Traceback" not in ros.log(node)
