"""Run the command line on the recordings, with default settings, and score the results.

python -m benchmarks.recordings DATA [LABEL_PATTERN]

The scorers are the data set's own, in DATA/../tools. Two jobs run at a time.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ALL = "all"
SENSORS = (ALL, "stereo", "ceiling", "stereo,ceiling", "laser", "forward")
RUNS = [(f"building_{name}", sensors) for sensors in SENSORS for name in ("easy", "hard")]
RUNS += [("intel_lab", ALL), ("kitti_01", ALL)]
IMAGES = [
    ("saliency", "regions", "oxford/leuven"),
    ("saliency", "regions", "oxford/graf"),
    ("attention", "regions", "oxford/leuven"),
    ("attention", "regions", "oxford/graf"),
    ("loops", "loops", "corridor_loop"),
    ("objects", "objects", "ycb/scenes"),
]


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def teaching(folder: Path) -> list[object]:
    return ["--objects", folder / "objects"] if (folder / "objects").is_dir() else []


def score_run(data: Path, name: str, sensors: str, output: Path) -> str:
    options = teaching(data / name) if sensors == ALL else ["--pose-from", sensors]
    python("-m", "salient_slam", "run", data / name / "bag", "-o", output, *options)
    figures = json.loads(python(data.parent / "tools" / "score.py", output, data / name / "truth"))
    figures["session_mb"] = round((output / "session.slam").stat().st_size / 1e6, 1)
    figures["cpu_s"] = json.loads((output / "summary.json").read_text())["cpu_seconds"]
    return json.dumps(figures)


def score_images(data: Path, kind: str, scorer: str, name: str, output: Path) -> str:
    folder = data / name
    images = [*sorted(folder.glob("*.jpg")), *teaching(folder.parent)]
    python("-m", "salient_slam", "inspect", kind, *images, "-o", output)
    return python(data.parent / "tools" / "score_images.py", scorer, output, folder)


def report(label: str, job: Callable[[Path], str]) -> None:
    with tempfile.TemporaryDirectory() as output:
        print(f"{label}: {job(Path(output))}", flush=True)


def main(data: Path, pattern: str = "") -> None:
    jobs = {" ".join(run): partial(score_run, data, *run) for run in RUNS}
    jobs |= {f"{job[2]} {job[0]}": partial(score_images, data, *job) for job in IMAGES}
    chosen = [label for label in jobs if re.search(pattern, label)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(report, chosen, map(jobs.get, chosen)))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
