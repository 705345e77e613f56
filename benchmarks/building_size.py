"""Ten times the building: 40 simulated rooms, toured once."""

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.long_run import long_run
from salient_slam import load_settings
from salient_slam.sim.simulation import SimulatorSettings

DRIVE = SimulatorSettings(seed=1, rows=5, columns=8)
# The defaults keep about 25 landmarks a room. Attention's corners more than double that.
SETTINGS = ["attention.with_stereo=true"]


def measure(bench: Bench) -> Findings:
    found, run = Findings(), long_run(bench, DRIVE, load_settings(None, SETTINGS))
    tenths, places = run.tenths, run.result.places
    found.columns(
        "building_size",
        "Tenth of the drive",
        range(1, 11),
        {
            "Rooms visited": [one.rooms_visited for one in tenths],
            "Landmarks": [one.landmarks for one in tenths],
            "CPU a frame, ms": [f"{one.frame_ms:.0f}" for one in tenths],
            "The same, in ORB passes": [f"{one.frame_orbs:.1f}" for one in tenths],
            "Memory, MB": [f"{one.memory_mb:.0f}" for one in tenths],
            "Saved map, MB": [f"{one.map_mb:.0f}" for one in tenths],
        },
    )

    def aim(what, *target):
        return what, found.aim(f"40 rooms: {what}", *target)

    rooms, memory = np.transpose([(one.rooms_visited, one.memory_mb) for one in tenths])
    outward = np.arange(rooms.argmax() + 1)  # The way home enters no new room.
    early, late = (np.polyfit(rooms[h], memory[h], 1)[0] for h in np.array_split(outward, 2))
    slowing = tenths[-1].frame_orbs / tenths[0].frame_orbs
    rows = [
        aim("Landmarks", len(run.result.landmarks), ">=", 2000, "d"),
        aim("CPU a frame, last tenth over first", slowing, "<=", 1.5, ".2f"),
        ("Memory for each new room, first 20 and last 20, MB", f"{early:.1f}, {late:.1f}"),
        aim("Memory for each new room, last over first", late / early, "<=", 1.5, ".2f"),
        aim("Final error, m", run.error_m, "<=", 0.1),
        aim("Live error, m", run.live_error_m, "<=", 0.1),
        ("Rooms found", len(set(places.node_rooms.tolist()))),
        (
            "Last solve and drawing all maps: CPU s, peak MB",
            f"{run.finish_s:.0f}, {run.peak_mb:.0f}",
        ),
    ]
    found.table("building_size_summary", ["", "Measured"], rows)
    return found
