"""Map the first 120 s of an office drive and all from 100 s on, and merge the two."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import PROCESSES, recordings
from salient_slam import Settings
from salient_slam.cli.demo import BAG
from salient_slam.cli.main import main
from salient_slam.cli.run import run_bag
from salient_slam.io.session.store import SESSION

PIECES = {"first": (0.0, 120.0), "second": (100.0, None)}
"""The start and the duration of each."""
TARGETS = {
    "ate_m": ("Error, m", "<=", 0.08, ".3f"),
    "covered": ("Share of the drive covered", ">=", 0.95, ".2f"),
    "grid_precision": ("Grid precision", ">=", 0.95, ".3f"),
    "rooms": ("Rooms", "==", 5, ".0f"),
}


def measure(bench: Bench) -> Findings:
    folders = recordings(bench, "all")
    with ProcessPoolExecutor(PROCESSES) as pool:
        list(pool.map(partial(_piece, bench), sorted(folders * 2), [*PIECES] * len(folders)))
        results = list(pool.map(partial(_merge, bench), folders, [*folders[1:], folders[0]]))
    found, series = Findings(), {}
    for key, (title, *target) in TARGETS.items():
        series[title] = [
            found.aim(f"Merged, seed {seed}: {title.lower()}", score[key], *target)
            for seed, (score, _) in zip(bench.seeds, results, strict=True)
        ]
    series["Refused with the next seed's second piece"] = [
        "yes" if is_refused else "**no**" for _, is_refused in results
    ]
    found.columns("merging", "Seed", bench.seeds, series)
    return found


def _piece(bench: Bench, folder: Path, name: str) -> str:
    output = bench.work / "pieces" / f"{folder.name}_{name}"
    if not (output / SESSION).exists():
        run_bag(folder / BAG, output, Settings(), None, *PIECES[name])
    return str(output / SESSION)


def _merge(bench: Bench, folder: Path, other: Path) -> tuple[Any, bool]:
    first, output = _piece(bench, folder, "first"), bench.work / "runs" / f"merged_{folder.name}"
    if main(["merge", first, _piece(bench, folder, "second"), "-o", str(output)]):
        raise RuntimeError(f"the pieces of {folder} were not merged")
    status = main(["merge", first, _piece(bench, other, "second"), "-o", f"{output}_wrongly"])
    return bench.tool("score.py", output, folder / "truth"), status != 0
