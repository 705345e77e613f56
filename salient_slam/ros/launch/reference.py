"""Writes the files that follow from the settings schema.

Run `python3 -m salient_slam.ros.launch.reference` at the root of the checkout. It needs no ROS.
"""

from pathlib import Path

from salient_slam.io.config.settings_text import parameter_reference, settings_yaml
from salient_slam.settings import Settings

_COMMAND = "python3 -m salient_slam.ros.launch.reference"
_YAML_HEAD = f"""\
# Every setting, at its default. Copy this file and keep the lines you change. Launch files take
# it as params_file:=FILE, and salient-slam run as --params FILE.
# Generated from the schema by `{_COMMAND}`.
"""
_PAGE_HEAD = f"""\
# Parameters

The nodes and the command line share these settings. Give them in a YAML file shaped like
[config/params.yaml](../config/params.yaml) (`params_file:=FILE` or `--params FILE`), or one at a
time (`--ros-args -p NAME:=VALUE` or `--set NAME=VALUE`). An unknown name or a value out of range is
refused at start-up. Those marked live also change with `ros2 param set` on a running node; any
other is refused there.

This page and that file are generated from the schema by `{_COMMAND}`.

"""


def generated_files() -> dict[str, str]:
    """The text of each file, by its path in the checkout."""
    return {
        "config/params.yaml": _YAML_HEAD + settings_yaml(Settings()),
        "docs/parameters.md": _PAGE_HEAD + parameter_reference(),
    }


if __name__ == "__main__":
    for name, text in generated_files().items():
        Path(name).write_text(text, encoding="utf-8")
