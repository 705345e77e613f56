"""What the commands for the running nodes refuse before they need ROS."""

import sys

import pytest

from salient_slam.cli.main import main


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["save"], "Source your install"),
        (["where", "rice"], "or give --map FILE"),
        (["where", "rice", "--map", "a.slam", "--namespace", "r1"], "not for --map"),
        (["teach", "rice"], "either a PICTURE or --box"),
        (["teach", "rice", "absent.jpg"], "cannot read the image absent.jpg"),
    ],
)
def test_refusals(monkeypatch, capsys, argv, cause):
    monkeypatch.setitem(sys.modules, "rclpy", None)  # As on a computer without ROS.
    assert main(argv) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "argv",
    [
        ["load", ""],
        ["teach", "x", "--box", "0", "0", "9", "9" * 30],
        ["label", "caf\udce9"],
        ["save", "--timeout=nan"],
        ["save", "--timeout=0"],
    ],
)
def test_unusable_arguments(argv):
    with pytest.raises(SystemExit, match="2"):
        main(argv)
