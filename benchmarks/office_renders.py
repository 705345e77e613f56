"""The data set's rendered office floors, with every fault of its imperfect robot."""

import json
import os
import subprocess
import tempfile
from multiprocessing.pool import ThreadPool
from pathlib import Path

from benchmarks.findings import Bench
from salient_slam.core.arrays import Transform
from salient_slam.core.geometry import se3

PROCESSES = 2
KINDS = {
    "all": (),
    "day": ("--day", "1"),
    **{f"day{n}_": ("--day", str(n)) for n in (2, 3, 4)},
    **{f"laser_day{n}_": ("--day", str(n), "--sensors", "laser,imu") for n in (2, 3, 4)},
    "skid": ("--base", "skid", "--sensors", "depth,imu"),
    "mec": ("--base", "mecanum", "--sensors", "laser,imu"),
    "ring": ("--offices", "24", "--sensors", "laser"),
}
"""The renderer's options for each. A recording is named by its kind and its seed, as all1."""


def recordings(bench: Bench, kind: str) -> list[Path]:
    """One for each seed. Those that are missing are rendered first."""
    with ThreadPool(PROCESSES) as pool:
        return pool.starmap(recording, [(bench, kind, seed) for seed in bench.seeds], 1)


def true_mount(folder: Path, frame: str) -> tuple[Transform, float]:
    """Where a sensor really is on the base, and how late its stamps are."""
    sensor = json.loads((folder / "truth" / "rig.json").read_text())[frame]
    return se3.from_quaternion(sensor["xyz"], sensor["quaternion_xyzw"]), sensor["stamps_late_s"]


def recording(bench: Bench, kind: str, seed: int) -> Path:
    folder = bench.offices / f"{kind}{seed}"
    if not folder.exists():
        print(f"Rendering {folder}")
        bench.offices.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=bench.offices) as scratch:
            draft, tool = Path(scratch, folder.name), bench.data.parent / "tools/render_office.py"
            subprocess.run(
                [bench.render_python, tool, draft, "--seed", str(seed), *KINDS[kind]],
                env=os.environ | {"LP_NUM_THREADS": "1"},
                stdout=subprocess.DEVNULL,
                check=True,
            )
            draft.rename(folder)
    if not (folder / "truth" / "rig.json").is_file():
        raise RuntimeError(f"{folder} is not a finished recording. Wait for it, or remove it")
    return folder
