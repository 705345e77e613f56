"""The layouts of RViz and Foxglove. test_demo_system.py checks RViz's against the publishers."""

import json
from pathlib import Path

import pytest
import yaml

from salient_slam.ros import names
from salient_slam.ros.launch import rviz_config

ROOT = Path(__file__).parents[1]
RVIZ = ROOT / "rviz" / "slam.rviz"
FOXGLOVE = json.loads((ROOT / "foxglove" / "slam.json").read_text(encoding="utf-8"))


def rviz_topics(path, images):
    """Whether each is shown, of the image panes or else of the 3D view."""
    displays = yaml.safe_load(path.read_bytes())["Visualization Manager"]["Displays"]
    return {
        one["Topic"]["Value"]: one["Enabled"]
        for one in displays
        if "Topic" in one and one["Class"].endswith("/Image") == images
    }


def open_panes(path):
    return {topic for topic, is_open in rviz_topics(path, images=True).items() if is_open}


def panels(layout):
    return (
        [layout] if isinstance(layout, str) else panels(layout["first"]) + panels(layout["second"])
    )


def test_the_shipped_panes_are_those_of_the_demo():
    assert open_panes(RVIZ) == rviz_config.image_topics(["stereo", "ceiling", "laser"], False)


@pytest.mark.parametrize(
    ("sensors", "has_objects", "panes"),
    [
        (["laser"], True, set()),
        (["depth", "laser"], False, {names.SALIENCY_IMAGE}),
        (["forward"], True, {names.LOOP_CLOSER_IMAGE, names.OBJECTS_IMAGE}),
    ],
)
def test_a_robot_gets_only_the_panes_that_it_fills(tmp_path, sensors, has_objects, panes):
    written = rviz_config.write_for(RVIZ, tmp_path, sensors, has_objects)
    assert open_panes(written) == panes
    assert rviz_topics(written, images=False) == rviz_topics(RVIZ, images=False)


def test_foxglove_shows_what_rviz_does():
    configs = FOXGLOVE["configById"]
    assert sorted(panels(FOXGLOVE["layout"])) == sorted(configs)
    scene = configs["3D!map"]
    shown = {topic.removeprefix("/"): one["visible"] for topic, one in scene["topics"].items()}
    assert shown == rviz_topics(RVIZ, images=False)
    images = {one["imageMode"]["imageTopic"] for one in configs.values() if "imageMode" in one}
    assert images == {f"/{topic}" for topic in open_panes(RVIZ)}
    assert scene["publish"]["poseTopic"] == f"/{names.GOAL}"
    assert scene["publish"]["poseEstimateTopic"] == f"/{names.INITIAL_POSE}"
