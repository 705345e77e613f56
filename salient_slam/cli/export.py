"""`salient-slam export`: a saved map in; the Nav2 map, voxels, semantic.json and a report out."""

import argparse
from pathlib import Path
from typing import Any

from salient_slam.cli.common import add_settings_options, verdict_and_notes
from salient_slam.core.errors import InputError
from salient_slam.core.parts import PartError
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.results.output import OutputError, staged
from salient_slam.io.results.run_files import REPORT, earlier_results, write_results
from salient_slam.io.session.store import SESSION, Session, load_session
from salient_slam.pipeline.saved_result import saved_result


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        description="Write the files of `run` from a saved map, such as one that was made live.",
    )
    parser.add_argument("map", type=Path, metavar="MAP", help=f"a {SESSION}")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where the results go"
    )
    add_settings_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.params, arguments.overrides)
    session, output = load_session(arguments.map), arguments.output
    with staged(output, set(earlier_results(output)) - {SESSION}) as folder:
        if not _is_there(session, output / SESSION):
            (folder / SESSION).write_bytes(session.packed)
        try:
            result = saved_result(session, settings)
        except PartError as error:
            raise InputError(f"{session.path}: {error}") from None
        write_results(result, settings, str(session.path), folder)
    print(*verdict_and_notes(result), f"Report: {output / REPORT}", sep="\n")
    return 0


def _is_there(session: Session, target: Path) -> bool:
    """Raises OutputError if another map is, since it may be the only copy of a drive."""
    if target.is_file() and target.read_bytes() != session.packed:
        raise OutputError(f"{target} is another map. Move it away, or choose another -o")
    return target.is_file()
