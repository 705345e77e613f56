"""The parameters, topics and services that running nodes show to the rest of ROS."""

from importlib import import_module

import numpy as np
from PIL import Image
from rcl_interfaces.srv import ListParameters

PARAMETERS = """
/**:
  ros__parameters:
    stereo_camera: {source: frames, loop: true, rate_hz: 1}
    ceiling_camera: {source: frames, loop: true, rate_hz: 1}
    simulator: {rows: 1, columns: 1}
"""


def start_idle(ros, folder, nodes, launch_arguments):
    """Start nodes with what they need to make all their topics, and next to no data."""
    picture = Image.fromarray(np.random.default_rng(0).integers(0, 256, (96, 128, 3), np.uint8))
    for name in ("frames", "objects"):
        (folder / name).mkdir()
        picture.save(folder / name / "noise.png")
    (folder / "idle.yaml").write_text(PARAMETERS)
    idle = {"params_file": str(folder / "idle.yaml"), "objects": "objects", "speed": "0.0"}
    ros.start(nodes, one_process="true", image_transport="raw", **idle, **launch_arguments)


def advertise(ros, topics):
    """Some inputs take their type from their publisher. `topics` maps names to types."""
    for topic, kind in topics.items():
        package, _, name = kind.split("/")
        ros.node.create_publisher(getattr(import_module(f"{package}.msg"), name), topic, 1)


def parameters(ros, node):
    return ros.call(ListParameters, f"{node}/list_parameters").result.names


def endpoints(ros, node):
    """Types by name, as far as they have been discovered."""
    queries = {
        "publishes": ros.node.get_publisher_names_and_types_by_node,
        "subscribes": ros.node.get_subscriber_names_and_types_by_node,
        "services": ros.node.get_service_names_and_types_by_node,
    }
    if node not in ros.node.get_node_names():  # Its services may be discovered before its name.
        return {role: {} for role in queries}
    return {
        role: {name: types[0] for name, types in query(node, "/")}
        for role, query in queries.items()
    }
