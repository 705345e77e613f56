import subprocess
import sys

import pytest

from salient_slam import __version__
from salient_slam.cli.main import COMMANDS, main


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def test_version():
    assert python("-m", "salient_slam", "--version").stdout == f"salient-slam {__version__}\n"


def test_help_lists_the_commands_without_loading_numpy():
    done = python("-X", "importtime", "-m", "salient_slam", "--help")
    assert all(name in done.stdout for name in COMMANDS)
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_its_own_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: salient-slam {command}" in capsys.readouterr().out


@pytest.mark.parametrize("argv", [[], ["fly"], ["run"]])
def test_a_wrong_command_line_gives_status_2(argv):
    with pytest.raises(SystemExit, match="2"):
        main(argv)


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    script = "import sys; sys.modules['rosbags'] = None; from salient_slam.cli.main import main"
    done = python("-c", f"{script}; sys.exit(main(['run', 'bag', '-o', 'out']))")
    assert done.returncode == 2
    assert "pip install rosbags" in done.stderr and "Traceback" not in done.stderr
    assert "ros2 run salient_slam install_extras" in done.stderr
