"""Ceiling features in Wayne Gramlich's video, which is not among the evaluation data."""

from benchmarks.findings import Bench, Findings
from benchmarks.runs import inspect


def measure(bench: Bench) -> Findings:
    found, score = Findings(), inspect(bench, "ceiling", "ceiling", bench.ceiling, "*.pnm")
    repeats = found.aim("Real ceiling: repeatability", score["repeatability"], ">=", 0.75, ".2f")
    two = found.aim("Real ceiling: two features", score["frames_with_two"], ">=", 0.85, ".2f")
    found.blocks["real_ceiling"] = (
        f"Repeatability is {repeats}, and the share of frames with two or more features {two}."
    )
    return found
