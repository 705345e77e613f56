"""Ten simulated buildings that no setting was chosen on. Keep it so: develop with other seeds."""

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.runs import run, simulated
from salient_slam.sim.simulation import SimulatorSettings

DRIVES = [
    SimulatorSettings(seed=seed, laps=2, wheel_slip_deg=15.0, ceiling=("varied", "tiled")[seed % 2])
    for seed in range(9001, 9011)
]
LIMITS_M = {"all": (0.02, 0.04), "stereo": (0.04, 0.15), "ceiling": (0.07, 0.1), "laser": None}
"""Final and live: those of building_hard, which has such a slip too."""
MAP_TARGETS = {
    "grid_precision": ("Grid precision", ">=", 0.97),
    "grid_wall_recall": ("Wall recall", ">=", 0.85),
    "door_error_m": ("Worst door, m", "<=", 0.3),
    "voxel_precision": ("Voxel precision", ">=", 0.9),
    "voxel_furniture_recall": ("Furniture recall", ">=", 0.8),
}


def measure(bench: Bench) -> Findings:
    found, scores, rows = Findings(), {sensors: [] for sensors in LIMITS_M}, []
    for drive in DRIVES:
        folder = simulated(bench, drive)
        for sensors, own in scores.items():
            # Voxels take time, and have no part in the pose.
            alone = ["--pose-from", sensors, "--set", "voxels.enabled=false"]
            own.append(run(bench, folder, *([] if sensors == "all" else alone)).score)

    def row(label, sensors, key, relation="<=", limit=None):
        values = np.array([score.get(key, np.nan) for score in scores[sensors]])
        index = int((values if relation == "<=" else -values).argmax())
        worst = f"{values[index]:.3f}"
        if limit is not None:
            worst = found.aim(f"Worst of ten seeds: {label}", values[index], relation, limit)
        rows.append((label, f"{values.mean():.3f}", worst, DRIVES[index].seed))

    for sensors, limits in LIMITS_M.items():
        name = "All sensors" if sensors == "all" else f"{sensors.capitalize()} alone"
        final_m, live_m = limits or (None, None)
        row(f"{name}: final, m", sensors, "ate_m", "<=", final_m)
        row(f"{name}: live, m", sensors, "online_ate_m", "<=", live_m)
    row("Wheels alone, m", "all", "odometry_ate_m")
    for key, (label, relation, limit) in MAP_TARGETS.items():
        row(label, "all", key, relation, limit)
    right = sum(score["rooms"] == score["doors"] == 4 for score in scores["all"])
    label = "Buildings with four rooms and four doors"
    rows.append((label, found.aim(f"Ten seeds: {label}", right, "==", len(DRIVES), "d"), "", ""))
    found.table("seeds", ["", "Mean", "Worst", "Its seed"], rows)
    return found
