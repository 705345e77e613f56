"""A node that launch starts again has the settings that were changed live."""

from salient_slam.ros.launch import processes


def test_a_killed_node_comes_back_with_its_live_settings(ros, tmp_path):
    ros.environment[processes.RUN_FOLDER_VARIABLE] = str(tmp_path)
    ros.start(["laser_features"], extra=["--param", "laser.rate_hz:=7.0"])
    assert ros.set_parameter("laser_features", "laser.rate_hz", 3.0).successful
    ros.wait((tmp_path / "laser_features.json").exists, "the change to be kept")
    killed = ros.processes.pop("laser_features")
    killed.kill()
    killed.wait()
    ros.start(["laser_features"], extra=["--param", "laser.rate_hz:=7.0"])
    assert ros.parameter("laser_features", "laser.rate_hz").double_value == 3
