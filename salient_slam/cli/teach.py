"""`salient-slam teach`: teach the running nodes an object."""

import argparse
from pathlib import Path
from typing import Any

from salient_slam.cli import live
from salient_slam.core.errors import InputError
from salient_slam.io.objects.object_folder import read_view, view_as_png


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "teach",
        description="Teach the running nodes an object, from a picture or from a box in the "
        "camera's next image. A known name gains a view.",
    )
    parser.add_argument("name", type=live.ros_string, metavar="NAME", help="any text")
    parser.add_argument("picture", type=Path, nargs="?", metavar="PICTURE", help="a file here")
    parser.add_argument(
        "--box", type=pixels, nargs=4, metavar=("LEFT", "TOP", "RIGHT", "BOTTOM"), help="in pixels"
    )
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle)


def pixels(text: str) -> int:
    if not 0 <= int(text) < 1 << 31:
        raise argparse.ArgumentTypeError(f"{text} lies in no image")
    return int(text)


def _handle(arguments: argparse.Namespace) -> None:
    if (arguments.picture is None) == (arguments.box is None):
        raise InputError("give either a PICTURE or --box")
    if arguments.box:
        source = {"box": arguments.box}
    else:  # Reduced here, so that a photograph does not cross the network whole.
        source = {"png_hex": view_as_png(read_view(arguments.picture)).hex()}
    live.show(live.ask(arguments, "teach", name=arguments.name, **source))
