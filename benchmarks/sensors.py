"""The two rendered buildings: what each sensor adds to the pose, and the maps with all of them."""

import json
import runpy
from collections import Counter

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.runs import BUILDINGS, Run, errors, run, teaching

ALL = "All (the default)"
POSE_FROM = {
    "Without stereo": "ceiling,laser",
    "Without the ceiling": "stereo,laser",
    "Without the laser": "stereo,ceiling",
    "Stereo alone": "stereo",
    "Ceiling alone": "ceiling",
    "Laser alone": "laser",
    "One forward camera": "forward",
}
LIMITS_M = {
    (ALL, "easy"): (0.01, 0.02),
    (ALL, "hard"): (0.02, 0.04),
    ("Without the laser", "easy"): (0.03, 0.04),
    ("Stereo alone", "easy"): (0.025, 0.08),
    ("Stereo alone", "hard"): (0.04, 0.15),
    ("Ceiling alone", "easy"): (0.05, 0.06),
    ("Ceiling alone", "hard"): (0.07, 0.10),
    ("One forward camera", "easy"): (0.04, 0.10),
    ("One forward camera", "hard"): (0.08, 0.12),
}
"""Final and live."""
MAP_TARGETS = {
    "grid_precision": ("Grid precision", ">=", (0.97, 0.97), ".2f"),
    "grid_wall_recall": ("Wall recall", ">=", (0.85, 0.85), ".2f"),
    "rooms": ("Rooms", "==", (4, 4), ".0f"),
    "doors": ("Doors", "==", (4, 4), ".0f"),
    "door_error_m": ("Worst door, m", "<=", (0.3, 0.3), ".2f"),
    "objects_found": ("Objects found", "==", (3, 3), ".0f"),
    "objects_in_room": ("Of those, in the right room", "==", (3, 3), ".0f"),
    "objects_false": ("False objects", "==", (0, 0), ".0f"),
    "object_error_m": ("Worst object, m", "<=", (0.1, 0.1), ".3f"),
    "voxel_precision": ("Voxel precision", ">=", (0.95, 0.95), ".2f"),
    "voxel_furniture_recall": ("Furniture recall", ">=", (0.85, 0.85), ".2f"),
    "session_mb": ("`session.slam`, MB", "<=", (8, 8), ".1f"),
}


def measure(bench: Bench) -> Findings:
    found, rows, maps = Findings(), [], []
    for label, sensors in {ALL: None, **POSE_FROM}.items():
        rows.append([label])
        for name in BUILDINGS:
            folder = bench.data / f"building_{name}"
            one = run(bench, folder, *(["--pose-from", sensors] if sensors else teaching(folder)))
            rows[-1] += errors(found, f"{folder.name}, {label}", one, LIMITS_M.get((label, name)))
            if sensors is None:
                maps.append(one.score | _further_scores(bench, folder, one))
    by_label = {label: f"{final} / {live} m" for label, final, live, *_ in rows}
    found.headlines["easy_all"] = by_label[ALL]
    wheels = [f"{one['odometry_ate_m']:.3f}" for one in maps]
    rows.append(["Wheels alone", *np.repeat(wheels, 2)])
    rows.append(["RTAB-Map with stereo, as the data set reports it", 0.031, 0.182, 0.049, 0.309])
    rows.append(["RTAB-Map with stereo and laser, likewise", 0.011, 0.034, "0.300", 0.322])
    found.table("sensors", ["Sensors", "easy: final, m", "live", "hard: final, m", "live"], rows)

    rows = []
    for key, (label, relation, limits, form) in MAP_TARGETS.items():
        rows.append([label])
        for name, score, limit in zip(BUILDINGS, maps, limits, strict=True):
            what, value = f"building_{name}: {label}", score.get(key, np.nan)
            rows[-1].append(found.aim(what, value, relation, limit, form))
    found.table("maps", ["With all sensors and `--objects`", *BUILDINGS], rows)
    return found


def _further_scores(bench: Bench, folder, one: Run) -> dict[str, float]:
    """An object's room is right if most graph nodes in its true room bear that id."""
    align = runpy.run_path(str(bench.data.parent / "tools" / "score.py"))["align"]
    paths = (np.loadtxt(place / "trajectory.tum") for place in (one.output, folder / "truth"))
    to_truth = align(*paths)[2]
    world = json.loads((folder / "truth" / "world.json").read_text())
    semantic = json.loads((one.output / "semantic.json").read_text())
    rooms, nodes = np.array(world["rooms"]), semantic["graph"]["nodes"]

    def true_room(point) -> int:
        return int(np.maximum(rooms[:, :2] - point[:2], point[:2] - rooms[:, 2:]).max(1).argmin())

    votes = [Counter() for _ in rooms]
    for node, place in zip(nodes, to_truth([node["position"] for node in nodes]), strict=True):
        votes[true_room(place)][node["room"]] += 1
    right_ids = {
        thing["name"]: votes[true_room(thing["position"])].most_common(1)[0][0]
        for thing in world["objects"]
    }
    return {
        "objects_in_room": sum(right_ids.get(o["name"]) == o["room"] for o in semantic["objects"]),
        "session_mb": (one.output / "session.slam").stat().st_size / 1e6,
    }
