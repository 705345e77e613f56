"""`salient-slam save`: have the running nodes save their map."""

import argparse
from typing import Any

from salient_slam.cli import live


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "save", description="Save the map of the running nodes, and print where it went."
    )
    parser.add_argument(
        "file",
        type=live.node_path,
        nargs="?",
        metavar="FILE",
        help="on the computer of ekf_slam (default: its setting session.save_to)",
    )
    parser.add_argument("--force", action="store_true", help="replace a map of that name")
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> None:
    live.show(live.ask(arguments, "save", file=arguments.file or "", replace=arguments.force))
