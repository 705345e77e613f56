"""Loops that odometry leaves tens of metres open: Killian Court, and a ring of 24 offices."""

from multiprocessing.pool import ThreadPool

from benchmarks.findings import Bench, Findings
from benchmarks.office import BACK_END_COLUMNS, back_end_cells, final_over_live, worst
from benchmarks.office_renders import PROCESSES, recordings
from benchmarks.runs import run
from benchmarks.sensor_subsets import Job, scores

KILLIAN = "killian_court"


def measure(bench: Bench) -> Findings:
    found, folders = Findings(), recordings(bench, "ring")
    killian = run(bench, bench.data / KILLIAN)  # Alone, since it is timed.
    with ThreadPool(PROCESSES) as pool:
        rings = pool.map(lambda folder: scores(bench, Job(folder))[0], folders, 1)

    score = killian.score
    final = found.aim(f"{KILLIAN}: final error, m", score["ate_m"], "<=", 2.0, ".2f")
    cpu = found.aim(f"{KILLIAN}: CPU s", killian.cpu_s, "<=", 200, ".0f")
    memory = found.aim(f"{KILLIAN}: MB", killian.peak_mb, "<=", 600, ".0f")
    covered = found.aim(f"{KILLIAN}: share covered", score["covered"], ">=", 0.95, ".2f")
    live, ratio = f"{score['online_ate_m']:.2f}", final_over_live(found, KILLIAN, [score])
    found.table(
        "killian",
        ["", "Final, m", "Live, m", "Final over live", "Share covered", "CPU s", "Peak MB"],
        [(KILLIAN, final, live, ratio, covered, cpu, memory)],
    )
    found.headlines["killian"] = f"{final} / {live} m"

    what = "Ring of 24 offices"
    row = (
        f"Worst of seeds {', '.join(map(str, bench.seeds))}",
        f"{worst(rings, 'odometry_ate_m'):.1f}",
        found.aim(f"{what}: final error, m", worst(rings, "ate_m"), "<=", 0.3),
        f"{worst(rings, 'online_ate_m'):.3f}",
        *back_end_cells(found, what, rings),
    )
    found.table("ring", [what, "Wheels alone, m", "Final, m", "Live, m", *BACK_END_COLUMNS], [row])
    return found
