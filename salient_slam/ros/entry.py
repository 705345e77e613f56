"""Where every executable starts. It imports nothing slow until Ctrl-C is safe."""

import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_FOLDERS = ("nodes", "launch")
"""As in setup.py, which makes an executable of each module there that has a `main`."""


def main() -> int:
    """Run the `main` of the module that the executable is named after."""
    # Loading NumPy, OpenCV and rclpy takes seconds on a robot, and leaves nothing to tidy up.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # Launch holds it back until here.
    name = Path(sys.argv[0]).name
    module = next(filter(find_spec, (f"{__package__}.{folder}.{name}" for folder in _FOLDERS)))
    return int(import_module(module).main())
