import json
import re
import signal

import numpy as np
import pytest
from support import bags
from support.bags import EPOCH, ROS2, rover, stereo, stream

from salient_slam.cli.main import main
from salient_slam.io.config.settings_file import load_settings
from salient_slam.pipeline import Pipeline

ALWAYS = {
    "trajectory.tum",
    "trajectory_online.tum",
    "summary.json",
    "params.yaml",
    "report.html",
    "semantic.json",
    "session.slam",
}
GRID = {"map.yaml", "map.pgm"}


def run(bag, output, *options):
    return main(["run", str(bag), "-o", str(output), *map(str, options)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def without(topics, word):
    return {topic: entries for topic, entries in topics.items() if word not in topic}


@pytest.fixture
def bag(tmp_path):
    return bags.write(tmp_path / "rover", rover())


@pytest.fixture
def output(tmp_path, bag):
    """A folder with the results of an earlier run."""
    assert run(bag, tmp_path / "out") == 0
    return tmp_path / "out"


@pytest.fixture
def refusal(output, capsys):
    """Runs, checks that it fails cleanly, and gives the message."""

    def refusal(bag, *options):
        before = contents(output)
        capsys.readouterr()
        assert run(bag, output, *options) == 2
        assert contents(output) == before
        [message] = capsys.readouterr().err.splitlines()
        return message

    return refusal


def test_a_run_writes_its_files_and_ends_by_naming_the_report(bag, tmp_path, capsys):
    output = tmp_path / "new" / "out"
    assert run(bag, output, "--set", "grid.resolution_m=0.1", "--pose-from", "odometry") == 0
    assert capsys.readouterr().out.endswith(f"{output / 'report.html'}\n")
    assert set(contents(output)) == ALWAYS | GRID
    expected = [(EPOCH + time, time / 2, 0, 0, 0, 0, 0, 1) for time in bags.TIMES]
    for name in ("trajectory.tum", "trajectory_online.tum"):
        np.testing.assert_allclose(np.loadtxt(output / name), expected, atol=1e-5, rtol=0)
    assert load_settings(output / "params.yaml").grid.resolution_m == 0.1
    assert json.loads((output / "summary.json").read_text())["counts"]["scans"] == 20


def test_start_and_duration_cut_the_bag_but_keep_the_mounts(bag, tmp_path):
    assert run(bag, tmp_path / "out", "--start", 1, "--duration", 0.5) == 0
    stamps = np.loadtxt(tmp_path / "out" / "trajectory.tum")[:, 0] - EPOCH
    np.testing.assert_allclose(stamps, [1, 1.1, 1.2, 1.3, 1.4], atol=1e-5)
    assert (tmp_path / "out" / "map.pgm").exists()


def test_a_stale_map_goes_but_a_map_of_the_users_own_stays(output, tmp_path):
    no_laser = bags.write(tmp_path / "wheels", without(rover(), "scan"))
    assert run(no_laser, output) == 0
    assert set(contents(output)) == ALWAYS
    (output / "map.pgm").write_text("mine")
    assert run(no_laser, output) == 0
    assert (output / "map.pgm").read_text() == "mine"


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_being_stopped_leaves_earlier_results(bag, output, monkeypatch, signal_number):
    before = contents(output)
    monkeypatch.setattr(Pipeline, "process", lambda *_: signal.raise_signal(signal_number))
    # A shell starts its background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run(bag, output) == 130
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert contents(output) == before


def test_a_missing_path(refusal, tmp_path):
    assert f"no file or folder {tmp_path / 'absent'}" in refusal(tmp_path / "absent")


@pytest.mark.parametrize("name", ["notes.txt", "notes.mcap", "metadata.yaml"])
def test_a_file_that_is_no_bag(refusal, tmp_path, name):
    (tmp_path / name).write_text("{Dear diary: [\n" * 9)
    assert "is not a bag" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--set", "grid.resolution=1"], "The nearest is 'grid.resolution_m'"),
        (["--params", "absent.yaml"], "cannot read the parameter file absent.yaml"),
        (["--pose-from", "stereo"], "has no stereo camera"),
        (["--pose-from", "sonar"], "not 'sonar'"),
        (["--start", "5"], "from 0 to 1.9 s"),
        (["--start", "nan"], "--start must"),
        (["--duration", "0"], "--duration must"),
        (["--start", "0.01", "--duration", "0.01"], "motion"),
    ],
)
def test_a_faulty_option(refusal, bag, options, cause):
    assert cause in refusal(bag, *options)


@pytest.mark.parametrize(
    "cameras, cause",
    [
        (without(stereo(), "info"), "no CameraInfo for the left camera"),
        (without(stereo(), "right/camera_info"), "no CameraInfo for the right camera"),
        (stereo(focal=0), "right stereo camera is not calibrated"),
        (stereo(baseline=0), "baseline is zero"),
        (stereo(baseline=-0.1), "swapped"),
        (stereo(width=128), "CameraInfo is for 128x48"),
        (stereo() | {"/stereo/left/image_rect": stream(lambda t: ROS2.image(t + 0.03))}, "30 ms"),
    ],
)
def test_unusable_stereo(refusal, tmp_path, cameras, cause):
    bag = bags.write(tmp_path / "faulty", rover() | cameras)
    message = refusal(bag)
    assert cause in message and "/stereo/left/image_rect" in message
    way_round = message.rpartition("give ")[2].split()
    assert run(bag, tmp_path / "without", *way_round) == 0


def test_stereo_in_an_unsupported_encoding(refusal, tmp_path):
    topics = rover() | stereo()
    for _, image in topics["/stereo/left/image_rect"]:
        image.encoding = "32FC1"
    assert "'32FC1' is not supported" in refusal(bags.write(tmp_path / "floats", topics))


def test_one_damaged_first_frame_is_no_reason_to_refuse(tmp_path):
    topics = rover() | stereo()
    topics["/stereo/left/image_rect"][0][1].step = 1
    assert run(bags.write(tmp_path / "bag", topics), tmp_path / "out") == 0


def test_pose_from_forward_takes_a_pairs_left_camera_alone(tmp_path):
    bag = bags.write(tmp_path / "bag", rover() | stereo())
    for options, used in ((["--pose-from", "forward"], "left_frames"), ([], "stereo_frames")):
        assert run(bag, tmp_path / "out", *options) == 0
        counts = json.loads((tmp_path / "out" / "summary.json").read_text())["counts"]
        assert {name: n for name, n in counts.items() if name.endswith("_frames")} == {used: 20}


def test_an_uncalibrated_spare_camera_stops_only_a_run_that_names_it(refusal, tmp_path, capsys):
    bag = bags.write(tmp_path / "bag", rover() | {"/webcam/image_raw": stream(ROS2.image)})
    assert run(bag, tmp_path / "default") == 0
    assert "Warning: forward camera on /webcam/image_raw" in capsys.readouterr().out
    assert "no CameraInfo for the forward camera" in refusal(bag, "--pose-from", "forward")


def test_a_bag_with_nothing_to_give_motion(refusal, tmp_path):
    message = refusal(bags.write(tmp_path / "still", without(without(rover(), "odom"), "scan")))
    assert "gives the robot's motion" in message and "/tf_static" in message


def test_the_same_bag_and_settings_give_the_same_bytes(data, tmp_path):
    def untimed(folder):
        assert run(data / "building_easy/bag", folder, "--duration", 4) == 0
        files = contents(folder)
        files["summary.json"] = files["summary.json"].partition(b'"cpu_seconds"')[0]
        files["report.html"] = re.sub(rb"CPU time.*?</table>", b"", files["report.html"])
        return files

    assert untimed(tmp_path / "first") == untimed(tmp_path / "second")


def test_turtlebot4_needs_no_flags(data, tmp_path):
    assert run(data / "turtlebot4/bag", tmp_path) == 0
    assert set(contents(tmp_path)) == ALWAYS | GRID


def test_the_pioneer_bag_runs_on_odometry_alone_and_says_so(data, tmp_path, capsys):
    assert run(data / "ros1_bags/pioneer3dx_odometry.bag", tmp_path) == 0
    assert "Found no camera or laser." in capsys.readouterr().out
    assert set(contents(tmp_path)) == ALWAYS
