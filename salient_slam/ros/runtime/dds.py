"""Fast DDS settings that a process must make before it starts DDS."""

import os
from pathlib import Path

PROFILE = Path(__file__).with_name("fastdds.xml")
PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_OWN_VARIABLES = (PROFILE_VARIABLE, "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS")
_OWN_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def image_environment() -> dict[str, str]:
    """Environment variables for a publisher of images, to set before it starts DDS.

    The usual shared-memory segment is smaller than one image, so a publisher overwrites what its
    readers have yet to take. A reliable reader then gets it a frame late, and any other never.

    Empty if the user has a Fast DDS configuration of their own.
    """
    is_set_up = any(name in os.environ for name in _OWN_VARIABLES)
    if is_set_up or any(map(os.path.exists, _OWN_FILES)):
        return {}
    return {PROFILE_VARIABLE: str(PROFILE)}


def see_whole_graph() -> None:
    """For a tool that lists topics. A Discovery Server tells a plain client only of its own."""
    if os.environ.get("ROS_DISCOVERY_SERVER"):
        os.environ["ROS_SUPER_CLIENT"] = "True"
