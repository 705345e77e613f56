"""`salient-slam load`: have the running nodes start in a saved map."""

import argparse
from typing import Any

from salient_slam.cli import live


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "load", description="Have the running nodes save their map, and start in another."
    )
    parser.add_argument(
        "file", type=live.node_path, metavar="FILE", help="a map on the computer of ekf_slam"
    )
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> None:
    live.show(live.ask(arguments, "load", file=arguments.file))
