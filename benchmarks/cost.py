"""CPU and memory of whole runs on building_easy, beside the data set's yardstick."""

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.runs import run, teaching

ROUNDS = 3


def measure(bench: Bench) -> Findings:
    easy, found = bench.data / "building_easy", Findings()
    jobs = {
        "`--pose-from stereo`": (["--pose-from", "stereo"], 2.5, 330),
        "All sensors and `--objects`": (teaching(easy), 5, 500),
    }
    # A shared machine changes its pace, so each run is set against the yardsticks around it.
    yardsticks, runs = [bench.tool("yardstick.py", easy / "bag")], []
    for options, _, _ in [*jobs.values()] * ROUNDS:
        runs.append(run(bench, easy, *options))
        yardsticks.append(bench.tool("yardstick.py", easy / "bag"))
    ratios = np.array([one.cpu_s for one in runs]) / np.convolve(yardsticks, (0.5, 0.5), "valid")

    rows, shares = [], []
    for index, (name, (_, most, most_mb)) in enumerate(jobs.items()):
        own, own_ratios = runs[index :: len(jobs)], ratios[index :: len(jobs)]
        ratio = found.aim(f"{name}: yardsticks", np.median(own_ratios), "<=", most, ".2f")
        memory = found.aim(f"{name}: MB", max(one.peak_mb for one in own), "<=", most_mb, ".0f")
        spread = f"{own_ratios.min():.2f} to {own_ratios.max():.2f}"
        rows.append((name, ratio, spread, f"{np.median([one.cpu_s for one in own]):.1f}", memory))
        shares.append(_shares(own[0].summary["cpu_seconds"]))
    found.headlines["stereo_cost"] = f"{rows[0][1]} yardsticks, {rows[0][-1]} MB"
    rows.append(("The yardstick", 1, "", f"{np.median(yardsticks):.1f}", ""))
    rows.append(("RTAB-Map with stereo, as the data set reports it", 2.8, "", "", 335))
    found.table("cost", ["Run", "Yardsticks", "Range", "CPU s", "Peak MB"], rows)

    stages = sorted(shares[-1], key=shares[-1].get, reverse=True)
    rows = [
        (name, *(f"{100 * share.get(stage, 0):.0f}" for stage in stages))
        for name, share in zip(jobs, shares, strict=True)
    ]
    found.table("cost_by_stage", ["% of the CPU time", *stages], rows)
    return found


def _shares(seconds: dict[str, float]) -> dict[str, float]:
    shares = {stage: one / seconds["process"] for stage, one in seconds.items()}
    del shares["process"]
    return shares | {"start, bag, report": 1 - sum(shares.values())}
