"""Ten times the laps: twenty of one simulated building with four rooms."""

from benchmarks.findings import Bench, Findings
from benchmarks.long_run import long_run
from salient_slam import Settings
from salient_slam.sim.simulation import SimulatorSettings

DRIVE = SimulatorSettings(seed=2, laps=20)
MOST_GROWTH = 1.1
"""From lap 10 to lap 20. Without any forgetting it would be nearly 2."""


def measure(bench: Bench) -> Findings:
    found, run = Findings(), long_run(bench, DRIVE, Settings())
    tenths = run.tenths
    found.columns(
        "laps",
        "Laps",
        range(2, 21, 2),
        {
            "Landmarks": [one.landmarks for one in tenths],
            "Keyframes in the graph": [one.keyframes for one in tenths],
            "CPU a frame, in ORB passes": [f"{one.frame_orbs:.1f}" for one in tenths],
            "Memory, MB": [f"{one.memory_mb:.0f}" for one in tenths],
            "Saved map, MB": [f"{one.map_mb:.1f}" for one in tenths],
        },
    )
    half, whole = tenths[4], tenths[-1]
    size, memory = (
        found.aim(f"Laps 10 to 20: growth of {what}", after / before, "<=", MOST_GROWTH, ".2f")
        for what, before, after in (
            ("the saved map", half.map_mb, whole.map_mb),
            ("memory", half.memory_mb, whole.memory_mb),
        )
    )
    found.blocks["laps"] += (
        f"\n\nFrom lap 10 to lap 20 the saved map changes by a factor of {size}, and memory by "
        f"{memory}. The error is {run.error_m:.3f} m final and {run.live_error_m:.3f} m live."
    )
    return found
