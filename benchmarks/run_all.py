"""Rerun the benchmarks, and rewrite their figures in README.md and docs/."""

import argparse
import importlib
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path

from benchmarks import manual
from benchmarks.findings import Bench, Findings

LASTING = ("next_day", "merging", "five_days")
ALONE = ("cost", "objects", "live", "office", "large_loops", *LASTING)
"""Nothing runs beside these: a second job would change their times, or they use both cores."""
ABLATIONS = ("regions", "motion_saliency", "ceiling_descriptor")
IN_PAIRS = (
    *("seeds", "sensors", "building_size", "laps", "stages", "voxels", "search", "relocalisation"),
    *("recordings", "gaze", "consistency", "ceiling", "images", "real_ceiling"),
    *("mrclam", "attention_matching", "image_costs", "demo"),
    *ABLATIONS,
)
"""The longest first. Each is a module with a function `measure`."""
LAST = ("verdicts",)
"""It counts the runs of the others."""
NEEDS = {"real_ceiling": "ceiling"} | dict.fromkeys(
    ("office", "large_loops", *LASTING, *ABLATIONS), "offices"
)
"""The option without which each cannot run."""


def measure(bench: Bench, name: str) -> tuple[str, Findings | None]:
    import cv2  # Not before the threads of BLAS have been limited.

    cv2.setNumThreads(1)
    began = time.monotonic()
    try:
        found = importlib.import_module(f"benchmarks.{name}").measure(bench)
    except Exception:
        print(f"{name} failed, so its figures stay as they were:\n{traceback.format_exc()}")
        return name, None
    print(f"{name}, {time.monotonic() - began:.0f} s", *found.blocks.values(), sep="\n\n")
    return name, found


def measure_apart(bench: Bench, name: str) -> tuple[str, Findings | None]:
    """In a fresh process, so that no benchmark inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, bench, name).result()


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("data", type=Path, help="the evaluation data, with `tools` beside it")
    names = ", ".join(sorted(ALONE + IN_PAIRS + LAST))
    parser.add_argument("names", nargs="*", metavar="name", help=f"only these, of: {names}")
    parser.add_argument("--work", type=Path, help="keep runs and simulated bags here, for reuse")
    parser.add_argument("--ceiling", type=Path, help="the folder dojo_3.6mm_6Oct2013")
    parser.add_argument(
        "--offices",
        type=Path,
        help="a folder outside the project, where office floors are rendered unless they are there",
    )
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        default=Bench.seeds,
        metavar="N",
        help="of those floors (default: 1, 2, 6 and 7)",
    )
    parser.add_argument(
        "--render-python",
        default=Bench.render_python,
        metavar="FILE",
        help="a Python with MuJoCo, to render them",
    )
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - {*ALONE, *IN_PAIRS, *LAST}):
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from: {names}")
    if not (arguments.data.resolve().parent / "tools" / "score.py").is_file():
        parser.error(f"{arguments.data} is not the evaluation data: no tools/score.py is beside it")
    for name, option in NEEDS.items():
        if name in arguments.names and not getattr(arguments, option):
            parser.error(f"{name} needs --{option}")
    if arguments.offices and arguments.offices.resolve().is_relative_to(manual.ROOT.resolve()):
        parser.error("--offices must lie outside the project")
    return arguments


def main() -> int:
    arguments, failures = parse(), 0
    wanted = set(arguments.names or ALONE + IN_PAIRS + LAST)
    for name, option in NEEDS.items():
        if name in wanted and not getattr(arguments, option):
            print(f"Without --{option}, the figures of {name} stay as they were.")
            wanted.remove(name)
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        work = (arguments.work or Path(scratch)).resolve()
        offices = (
            arguments.offices and arguments.offices.resolve(),
            arguments.seeds,
            arguments.render_python,
        )
        bench = Bench(arguments.data.resolve(), work, arguments.ceiling, *offices)
        for names, at_once in ((ALONE, 1), (IN_PAIRS, 2), (LAST, 1)):
            chosen = [name for name in names if name in wanted]
            with ThreadPool(at_once) as pool:
                for name, found in pool.imap_unordered(partial(measure_apart, bench), chosen):
                    failures += found is None
                    if found:
                        manual.record(name, found)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
