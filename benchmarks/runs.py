"""Runs of the command line, and simulated recordings to run it on."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.findings import Bench, Findings
from salient_slam import Settings
from salient_slam.cli.demo import BAG, record_drive
from salient_slam.core.geometry.track import Track
from salient_slam.io.results.output import staged
from salient_slam.sim.simulation import Simulation, SimulatorSettings

BUILDINGS = ("easy", "hard")
VERDICTS = "verdicts.jsonl"
"""In the work folder: a line for each run."""
_UNCALIBRATED = [
    f"self_calibration.{name}=0"
    for name in (
        "position_sigma_m",
        "angle_sigma_deg",
        "time_offset_sigma_s",
        "focal_sigma",
        "disparity_sigma_px",
    )
]
BREAKAGES = {
    "calibration": _UNCALIBRATED,
    "closures": ["filter.close_loops=false"],
    "both": [*_UNCALIBRATED, "filter.close_loops=false"],
}
"""The settings that turn each off."""


@dataclass(frozen=True)
class Run:
    output: Path
    cpu_s: float
    """Of the whole process."""
    peak_mb: float
    summary: dict[str, Any]
    score: dict[str, float]
    """Empty for a recording without truth."""


def command(*arguments: object) -> tuple[float, float]:
    """Call `salient-slam`. Returns its CPU seconds and its peak memory in MB."""
    words = [sys.executable, "-m", "salient_slam", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        complaints = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(words)} failed: {complaints}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def run(bench: Bench, recording: Path, *options: object, bag: str = BAG) -> Run:
    """`salient-slam run`, scored by the data set's own scorer."""
    (runs := bench.work / "runs").mkdir(parents=True, exist_ok=True)
    output = Path(tempfile.mkdtemp(prefix=f"{recording.name}_", dir=runs))
    cost = command("run", recording / bag, "-o", output, *options)
    truth = recording / "truth"
    score = bench.tool("score.py", output, truth) if truth.is_dir() else {}
    summary = json.loads((output / "summary.json").read_text())
    is_broken = any(str(option).startswith("--set") for option in options)
    # A path in another run's map is no map of its own.
    ate_m = None if "--localize" in options else score.get("ate_m")
    note_verdict(bench, recording, ate_m, summary["quality"], summary["warnings"], is_broken)
    return Run(output, *cost, summary, score)


def note_verdict(
    bench: Bench,
    recording: Path,
    ate_m: float | None,
    quality: str,
    warnings: list[str],
    is_broken: bool,
) -> None:
    """A clean recording is of a rendered robot that is as it is described."""
    is_clean = recording.name.startswith("building_") or recording.parent.name == "drives"
    entry = {"recording": recording.name, "ate_m": ate_m, "quality": quality, "warnings": warnings}
    with (bench.work / VERDICTS).open("a") as file:
        print(json.dumps(entry | {"is_clean": is_clean, "is_broken": is_broken}), file=file)


def errors(
    found: Findings, what: str, one: Run, limits_m: tuple[float, float] | None = None
) -> list[str]:
    """Final and live, as text."""
    values = {"final": one.score["ate_m"], "live": one.score["online_ate_m"]}
    if limits_m is None:
        return [f"{value:.3f}" for value in values.values()]
    return [
        found.aim(f"{what}: {kind} error, m", value, "<=", limit_m)
        for (kind, value), limit_m in zip(values.items(), limits_m, strict=True)
    ]


def inspect(
    bench: Bench, kind: str, scorer: str, folder: Path, pattern: str = "*.jpg"
) -> dict[str, float]:
    """`salient-slam inspect` on a folder's images, scored by the data set's own scorer."""
    output = bench.work / "runs" / f"{kind}_{folder.name}"
    command("inspect", kind, *sorted(folder.glob(pattern)), *teaching(folder.parent), "-o", output)
    return bench.tool("score_images.py", scorer, output, folder)


def true_track(folder: Path) -> Track:
    table = np.loadtxt(folder / "truth" / "trajectory.tum")
    return Track(table[:, 0], np.c_[table[:, 1:3], 2 * np.arctan2(table[:, 6], table[:, 7])])


def teaching(folder: Path) -> list[object]:
    return ["--objects", folder / "objects"] if (folder / "objects").is_dir() else []


def simulated(bench: Bench, drive: SimulatorSettings) -> Path:
    """A folder with `bag` and `truth`, rendered unless the work folder has it already."""
    folder = bench.work / "drives" / "_".join(map(str, astuple(drive)))
    if not (folder / BAG).exists():
        # In another process, or the renderer's textures would count as this one's memory.
        subprocess.run(
            [sys.executable, "-m", __name__, folder, json.dumps(asdict(drive))], check=True
        )
    return folder


if __name__ == "__main__":
    cv2.setNumThreads(1)
    settings = Settings(simulator=SimulatorSettings(**json.loads(sys.argv[2])))
    with staged(Path(sys.argv[1])) as draft:
        record_drive(Simulation(settings.simulator), settings, draft)
