"""SLAM for indoor wheeled robots that looks only at what stands out.

The names in `__all__` are the public Python API; docs/architecture.md says what they promise.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use: the nodes run without rosbags, and the commands limit NumPy's threads
# before it loads.
_HOMES = {
    "Pipeline": "pipeline",
    "Result": "core.result",
    "SalientSlamError": "core.errors",
    "Settings": "settings",
    "load_session": "io.session.store",
    "load_settings": "io.config.settings_file",
    "open_bag": "io.bag.reader",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'salient_slam' has no attribute '{name}'")
    return getattr(import_module(f"salient_slam.{_HOMES[name]}"), name)
