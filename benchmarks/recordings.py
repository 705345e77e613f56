"""Run the command line on the recordings, with default settings, and score the results.

python -m benchmarks.recordings DATA [NAME_FILTER]

The scorers are the data set's own, in DATA/../tools.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

RUNS = [
    ("building_easy", "stereo"),
    ("building_hard", "stereo"),
    ("building_easy", "ceiling"),
    ("building_hard", "ceiling"),
    ("building_easy", "stereo,ceiling"),
    ("building_hard", "stereo,ceiling"),
    ("building_easy", "forward"),
    ("building_hard", "forward"),
    ("building_easy", "laser"),
    ("building_hard", "laser"),
    ("building_easy", "stereo,ceiling,laser"),
    ("building_hard", "stereo,ceiling,laser"),
    ("intel_lab", "laser"),
    ("kitti_01", "stereo"),
]


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def score_run(data: Path, name: str, pose_from: str, output: Path) -> str:
    python("-m", "salient_slam", "run", data / name / "bag", "-o", output, "--pose-from", pose_from)
    return python(data.parent / "tools" / "score.py", output, data / name / "truth")


def score_regions(data: Path, name: str, output: Path) -> str:
    folder = data / "oxford" / name
    python("-m", "salient_slam", "inspect", "saliency", *sorted(folder.glob("*.jpg")), "-o", output)
    return python(data.parent / "tools" / "score_images.py", "regions", output, folder)


def main(data: Path, wanted: str = "") -> None:
    jobs = {f"{name} {sensors}": (score_run, name, sensors) for name, sensors in RUNS}
    jobs |= {f"oxford {name}": (score_regions, name) for name in ("leuven", "graf")}
    for label, (job, *arguments) in jobs.items():
        if wanted in label:
            with tempfile.TemporaryDirectory() as output:
                print(f"{label}: {job(data, *arguments, Path(output))}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
