"""`salient-slam label`: name the place where the running robot is."""

import argparse
from typing import Any

from salient_slam.cli import live


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "label", description="Name the room that the robot is in, or the spot where it stands."
    )
    parser.add_argument("text", type=live.ros_string, metavar="LABEL", help="any text")
    actions = parser.add_mutually_exclusive_group()
    for action, effect in (("spot", "name the robot's pose"), ("remove", "remove that label")):
        actions.add_argument(
            f"--{action}", action="store_const", const=action, dest="action", help=effect
        )
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle, action="room")


def _handle(arguments: argparse.Namespace) -> None:
    live.show(live.ask(arguments, "label", action=arguments.action, text=arguments.text))
