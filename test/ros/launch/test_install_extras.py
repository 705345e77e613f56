"""How the packages that rosdep lacks are installed. This needs no ROS, and fetches nothing."""

import subprocess
import sys

import pytest

from salient_slam.ros.launch import install_extras


@pytest.mark.parametrize("in_venv", [False, True])
def test_gtsam_comes_without_its_dependencies_and_for_the_user_only(monkeypatch, in_venv):
    monkeypatch.setattr(sys, "prefix", "/venv" if in_venv else sys.base_prefix)
    command = install_extras.pip_command(install_extras.EXTRAS["GTSAM"])
    assert "--no-deps" in command, "or it brings pytest 9"
    assert "--break-system-packages" not in command, "the pip of Ubuntu 22.04 refuses that flag"
    assert ("--user" in command) != in_venv


def test_a_package_that_does_not_work_is_named_and_the_others_still_come(tmp_path):
    pytest.importorskip("rosbags")
    (tmp_path / "gtsam.py").write_text("raise ImportError")
    code = f"from {install_extras.__name__} import main; raise SystemExit(main())"
    environment = {"PYTHONPATH": str(tmp_path), "PIP_NO_INDEX": "1", "PIP_DRY_RUN": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "GTSAM does not work. The nodes run on the EKF alone" in done.stdout
    assert "rosbags is ready" in done.stdout
