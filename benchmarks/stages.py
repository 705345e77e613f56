"""What each stage adds to the pose from stereo, where it shows most: one changed at a time."""

from benchmarks.findings import Bench, Findings
from benchmarks.runs import BUILDINGS, errors, run

CHANGES = {
    "Nothing changed": None,
    "No visual odometry": "stereo.visual_odometry=false",
    "No salient regions": "saliency.min_saliency=10",
    "No top-down search": "stereo.top_down_regions=0",
    "No keyframe graph": "filter.close_loops=false",
    "No hints from place retrieval": "retrieval.min_age_s=100000",
    "VOCUS corners added": "attention.with_stereo=true",
}


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for label, setting in CHANGES.items():
        options = [
            "--pose-from",
            "stereo",
            "--set",
            "voxels.enabled=false",
            *(["--set", setting] if setting else []),
        ]
        runs = [run(bench, bench.data / f"building_{name}", *options) for name in BUILDINGS]
        cells = [cell for one in runs for cell in errors(found, label, one)]
        rows.append((label, f"`{setting}`" if setting else "", *cells))
    header = ["", "`--set`", "easy: final, m", "live", "hard: final, m", "live"]
    found.table("stages", header, rows)
    return found
