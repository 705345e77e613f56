"""Continue one office's map for five days: how it grows, and whether it shows the last day."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import PROCESSES, recording
from salient_slam import load_session, load_settings
from salient_slam.cli.demo import BAG
from salient_slam.cli.run import run_bag
from salient_slam.io.session.store import SESSION

DAYS = {
    "all sensors": ("all", "day", "day2_", "day3_", "day4_"),
    "laser alone": ("all", "day", "laser_day2_", "laser_day3_", "laser_day4_"),
}
HEADER = ("", "First day, MB", "Fifth over first", "Grid precision", "Error on the last day, m")


def measure(bench: Bench) -> Findings:
    jobs = [("all sensors", bench.seeds[0]), *(("laser alone", seed) for seed in bench.seeds)]
    with ProcessPoolExecutor(PROCESSES) as pool:
        results = list(pool.map(partial(_continued, bench), *zip(*jobs, strict=True)))
    found, rows = Findings(), []
    for (sensors, seed), (sizes, score) in zip(jobs, results, strict=True):
        what = f"Five days, {sensors}, seed {seed}"
        growth = found.aim(f"{what}: growth of the file", sizes[-1] / sizes[0], "<=", 1.5, ".2f")
        precision = found.aim(f"{what}: grid precision", score["grid_precision"], ">=", 0.95)
        name, error = f"{sensors.capitalize()}, seed {seed}", f"{score['ate_m']:.3f}"
        rows.append((name, f"{sizes[0] / 1e6:.1f}", growth, precision, error))
    found.table("five_days", HEADER, rows)
    return found


def _continued(bench: Bench, sensors: str, seed: int) -> tuple[list[int], Any]:
    is_laser, files = sensors == "laser alone", list[Path]()
    settings = load_settings(None, ["voxels.enabled=false"] * is_laser)
    for day, kind in enumerate(DAYS[sensors]):
        folder = recording(bench, kind, seed)
        output = bench.work / "days" / f"{sensors.split()[0]}_{seed}_{day}"
        if not (output / SESSION).exists():
            session, pose_from = load_session(files[-1]) if files else None, ["laser"] * is_laser
            run_bag(folder / BAG, output, settings, pose_from or None, session=session)
        files.append(output / SESSION)
    return [file.stat().st_size for file in files], bench.tool("score.py", output, folder / "truth")
