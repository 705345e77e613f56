"""The verdict in the terminal, summary.json, the report and the exit status."""

import json

import pytest
from support import bags
from support.bags import ROS2

from salient_slam.cli.main import main


def run(folder, metres, *flags):
    """On the wheels alone, which are sure of a short drive and not of a long one."""
    wheels = [(t / 2, ROS2.odometry(t / 2, t / 4, 0.0)) for t in range(4 * metres + 1)]
    bag = bags.write(folder / "bag", {"/odom": wheels})
    status = main(["run", str(bag), "-o", str(folder / "out"), *flags])
    return status, json.loads((folder / "out" / "summary.json").read_text())


def test_a_good_result_passes_strict(tmp_path, capsys):
    status, summary = run(tmp_path, 1, "--strict")
    assert (status, summary["quality"], summary["doubts"]) == (0, "good", [])
    assert capsys.readouterr().out.startswith("Quality: good.")


@pytest.mark.parametrize(("flags", "expected"), [([], 0), (["--strict"], 1)])
def test_a_doubtful_result_is_written_and_says_why(tmp_path, capsys, flags, expected):
    status, summary = run(tmp_path, 40, *flags)
    assert (status, summary["quality"]) == (expected, "doubtful")
    assert capsys.readouterr().out.startswith(f"Quality: doubtful.\n  {summary['doubts'][0]}")
    report = (tmp_path / "out" / "report.html").read_text()
    assert report.index("Quality: doubtful") < report.index("too little holds its drift")
