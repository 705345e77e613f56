"""`salient-slam merge`: saved maps that overlap in; one map and the files of `run` out."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from salient_slam.cli.common import add_settings_options, verdict_and_notes
from salient_slam.core.errors import InputError
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.results.output import OutputError, staged
from salient_slam.io.results.run_files import REPORT, earlier_results, write_results
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import SESSION, Session, load_session
from salient_slam.pipeline.merging import merged
from salient_slam.pipeline.saved_result import saved_result


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "merge",
        description="Join saved maps that overlap, of one robot or several. "
        "The result is in the frame of the first.",
    )
    parser.add_argument("maps", type=Path, nargs="+", metavar="MAP", help=f"two or more {SESSION}")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where the results go"
    )
    add_settings_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> int:
    settings, output = load_settings(arguments.params, arguments.overrides), arguments.output
    sessions = list({one.fingerprint: one for one in map(load_session, arguments.maps)}.values())
    if len(sessions) < 2:
        raise InputError("merge needs two different maps or more. For one, use export")
    earlier = earlier_results(output)
    _refuse_to_replace(output / SESSION, sessions, is_ours=SESSION in earlier)
    with staged(output, set(earlier) - {SESSION}) as folder:
        parts, notes = merged(sessions, settings)
        (folder / SESSION).write_bytes(pack(parts))
        result = saved_result(load_session(folder / SESSION), settings)
        result = replace(result, notes=[*notes, *result.notes])
        write_results(result, settings, " + ".join(str(one.path) for one in sessions), folder)
    print(*verdict_and_notes(result), f"Report: {output / REPORT}", sep="\n")
    return 0


def _refuse_to_replace(target: Path, sessions: list[Session], is_ours: bool) -> None:
    """A map that no command wrote here, and that is not merged, may be the only copy of a drive."""
    is_other = target.is_file() and not any(target.samefile(one.path) for one in sessions)
    if is_other and not is_ours:
        raise OutputError(f"{target} is another map. Move it away, or choose another -o")
