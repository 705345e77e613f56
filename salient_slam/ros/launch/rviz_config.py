"""RViz's configuration for one robot. This module needs no ROS."""

from collections.abc import Collection
from pathlib import Path

import yaml

from salient_slam.ros import names


def image_topics(sensors: Collection[str], has_objects: bool) -> set[str]:
    """The debug images that such a robot draws, with default settings."""
    has = set(sensors)
    is_drawn = {
        names.SALIENCY_IMAGE: has & {"stereo", "depth"},
        names.CEILING_DEBUG_IMAGE: "ceiling" in has,
        names.LOOP_CLOSER_IMAGE: "forward" in has,
        names.OBJECTS_IMAGE: has_objects and has & {"stereo", "depth", "forward", "ptz"},
    }
    return {topic for topic, drawn in is_drawn.items() if drawn}


def write_for(shipped: Path, folder: Path, sensors: Collection[str], has_objects: bool) -> Path:
    """A copy of the shipped file in `folder`, in which only the panes that get images are open."""
    config, drawn = yaml.safe_load(shipped.read_bytes()), image_topics(sensors, has_objects)
    for display in config["Visualization Manager"]["Displays"]:
        if display["Class"].endswith("/Image"):
            display["Enabled"] = display["Topic"]["Value"] in drawn
    copy = folder / shipped.name
    copy.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return copy
