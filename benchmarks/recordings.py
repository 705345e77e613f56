"""The command line on real recordings, with no flags."""

import json

from benchmarks import floor_map
from benchmarks.findings import Bench, Findings
from benchmarks.runs import run


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for name, sensors, limit_m in (
        ("intel_lab", "laser, wheels", 0.08),
        ("kitti_01", "stereo", 0.3),
        ("dark_ceiling", "ceiling, made-up wheels", 0.15),
    ):
        score = run(bench, bench.data / name).score
        final = found.aim(f"{name}: final error, m", score["ate_m"], "<=", limit_m)
        found.headlines[name] = f"{final} / {score['online_ate_m']:.3f} m"
        result = f"Error, final / live: {found.headlines[name]}"
        if name == "kitti_01":
            covered = found.aim(f"{name}: share covered", score["covered"], ">=", 0.95, ".2f")
            result += f"; share of the drive covered {covered}"
        rows.append((name, sensors, result))

    turtlebot = bench.data / "turtlebot4"
    ours, (theirs,) = run(bench, turtlebot).output, turtlebot.glob("floor_map/*.yaml")
    share, median_m = floor_map.agreement(ours / "map.yaml", theirs, ours / "overlay.png")
    result = f"{share:.0%} of the occupied cells within 0.1 m of a wall of its floor map"
    rows.append((turtlebot.name, "laser, wheels", f"{result}; median {median_m:.3f} m"))

    output = run(bench, bench.data / "freiburg_079").output
    rooms = len(json.loads((output / "semantic.json").read_text())["rooms"])
    label = "freiburg_079: rooms, against those in the picture (model-labelled)"
    rows.append(("freiburg_079", "laser, poses", f"{found.aim(label, rooms, '==', 17, 'd')} rooms"))

    summary = run(bench, bench.data / "ros1_bags", bag="pioneer3dx_odometry.bag").summary
    (note,) = [note for note in summary["notes"] if note.startswith("Found no")]
    rows.append(("ros1_bags", "wheels", f'A path of {summary["distance_m"]:.1f} m, and "{note}"'))
    found.table("recordings", ["Recording", "Sensors", "Result"], rows)
    return found
