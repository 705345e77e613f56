"""Is a wrong map ever called good, or a clean run warned of? It counts the runs in the work folder.

The office's broken runs are part of `office`. Those of Killian Court are made here.
"""

import json
from multiprocessing.pool import ThreadPool

from benchmarks.findings import Bench, Findings
from benchmarks.large_loops import KILLIAN
from benchmarks.office_renders import PROCESSES
from benchmarks.runs import BREAKAGES, VERDICTS, run
from salient_slam.core.verdict import GOOD

WRONG_M, WRONG_ON_KILLIAN_M = 0.5, 5.0


def measure(bench: Bench) -> Findings:
    def break_killian(overrides: list[str]) -> None:
        run(bench, bench.data / KILLIAN, *(f"--set={one}" for one in overrides))

    with ThreadPool(PROCESSES) as pool:
        pool.map(break_killian, BREAKAGES.values(), 1)
    runs = [json.loads(line) for line in (bench.work / VERDICTS).read_text().splitlines()]
    scored = [one for one in runs if one["ate_m"] is not None]
    wrong = [
        one
        for one in scored
        if one["ate_m"] > (WRONG_ON_KILLIAN_M if one["recording"] == KILLIAN else WRONG_M)
    ]
    clean = [one for one in runs if one["is_clean"]]
    right = [one for one in scored if one not in wrong]
    as_meant = [one for one in right if not one["is_broken"]]

    found = Findings()
    missed = sum(one["quality"] == GOOD for one in wrong)
    warned = sum(bool(one["warnings"]) for one in clean)
    doubted = sum(one["quality"] != GOOD for one in as_meant)
    rows = [
        (
            "Wrong",
            len(wrong),
            "Called good",
            found.aim("Wrong maps called good", missed, "==", 0, "d"),
        ),
        (
            "Clean",
            len(clean),
            "With a warning",
            found.aim("Clean runs with a warning", warned, "==", 0, "d"),
        ),
        ("Right, and not broken on purpose", len(as_meant), "Called doubtful", doubted),
    ]
    found.table("verdicts", [f"Of {len(runs)} runs", "Count", "Of those", "Count"], rows)
    return found
