import json

import numpy as np
import pytest
from support import bags, floor_plans

from salient_slam.cli.main import main
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry
from salient_slam.io.bag.writer import write_bag
from salient_slam.io.config.settings_file import load_settings
from salient_slam.settings import FrameSettings

YAW_DEG, LATE_S = 2.5, 0.08
LASER = SensorCalibration(
    "laser", floor_plans.MOUNT, np.array([0, 0, np.radians(YAW_DEG), LATE_S, 0, 0, 0, 0])
)


@pytest.fixture(scope="module")
def slalom(tmp_path_factory):
    times = np.arange(0, 10, 0.05)
    headings = 0.7 * np.sin(1.6 * times)
    path = -3 + np.cumsum(0.025 * np.exp(1j * headings))
    base = Track(bags.EPOCH + times, np.column_stack([path.real, path.imag, headings]))
    laser = LASER.observer_track(base)
    records = list(map(Odometry, base.stamps.tolist(), base.poses))
    for stamp, pose in zip(laser.stamps[::4].tolist(), laser.poses[::4], strict=True):
        records.append(floor_plans.scan(floor_plans.HALL, stamp, pose))
    bag = tmp_path_factory.mktemp("slalom") / "bag"
    write_bag(bag, sorted(records, key=lambda record: record.stamp), FrameSettings())
    return str(bag)


def test_a_drive_gives_a_file_from_which_the_next_run_starts(slalom, tmp_path, capsys):
    file = tmp_path / "robot.yaml"
    file.write_text("old")
    assert main(["calibrate", slalom, "-o", str(file), "--force"]) == 0
    assert "reveals a sensor's height" in capsys.readouterr().out
    laser = load_settings(file).calibration.laser
    assert laser.yaw_deg == pytest.approx(YAW_DEG, abs=0.5)
    assert laser.stamps_late_s == pytest.approx(LATE_S, abs=0.015)

    out = tmp_path / "out"
    assert main(["run", slalom, "-o", str(out), "--params", str(file), "--duration", "0.7"]) == 0
    assert "The laser 'laser' differs from its description: yaw +2." in capsys.readouterr().out
    found = json.loads((out / "summary.json").read_text())["sensors"]["laser"]
    assert found["stamps_late_s"] == pytest.approx(LATE_S, abs=0.015)
    np.testing.assert_allclose(found["xyz"], (0, 0, 0.3), atol=0.02)
    np.testing.assert_allclose(
        found["quaternion_xyzw"], (0, 0, np.radians(YAW_DEG / 2), 1), atol=0.005
    )
    assert "Sensor calibration" in (out / "report.html").read_text()


def test_a_file_is_not_replaced_unasked(slalom, tmp_path, capsys):
    (file := tmp_path / "robot.yaml").write_text("old")
    assert main(["calibrate", slalom, "-o", str(file)]) == 2
    assert main(["calibrate", slalom, "-o", str(tmp_path), "--force"]) == 2
    errors = capsys.readouterr().err
    assert "--force" in errors
    assert "is no ordinary file" in errors
    assert file.read_text() == "old"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"/odom": None}, "has no wheel odometry"),
        ({"/scan": None}, "no camera, laser or IMU to calibrate"),
        ({"/odom": bags.stream(bags.ROS2.odometry)}, "0.0 m revealed nothing"),
    ],
)
def test_a_bag_that_tells_nothing_gives_no_file(tmp_path, capsys, change, message):
    topics = {topic: entries for topic, entries in (bags.rover() | change).items() if entries}
    bag = bags.write(tmp_path / "bag", topics)
    assert main(["calibrate", str(bag), "-o", str(tmp_path / "new" / "robot.yaml")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
