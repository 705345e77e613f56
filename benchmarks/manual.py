"""Keeps the latest findings in results.json, and writes them into their places in the manual."""

import datetime
import json
import os
import platform
import re
from collections import defaultdict
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.findings import Findings, table

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results.json"
PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
PLACE = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
LIBRARIES = {"NumPy": "numpy", "OpenCV": "opencv-python-headless", "GTSAM": "gtsam"}
HEADLINES = {
    "Imperfect robot, all sensors": ("office_all", ""),
    "The same without its IMU": ("office_all_without_imu", "0.19 / 0.20 m (stereo, laser)"),
    "Imperfect robot, stereo, wheels and IMU": ("office_stereo", ""),
    "Stereo and wheels only": ("office_stereo_without_imu", "0.24 / 3.2 m"),
    "Killian Court, real laser, 1.9 km; wheels alone are 188 m off": ("killian", ""),
    "Intel lab, real laser; wheels alone are 24 m off": ("intel_lab", ""),
    "Perfect robot in four rooms, all sensors": ("easy_all", "0.011 / 0.034 m (stereo, laser)"),
    "The same, stereo alone: CPU for its 145 s, and memory": (
        "stereo_cost",
        "2.8 yardsticks, 335 MB",
    ),
}
"""The key of each in some benchmark's `headlines`, and what the data set reports of RTAB-Map."""

Results = dict[str, dict[str, Any]]


def record(name: str, found: Findings) -> None:
    results: Results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    results[name] = asdict(found) | {"date": str(datetime.date.today()), "machine": _machine()}
    RESULTS.write_text(json.dumps(results, indent=1, sort_keys=True) + "\n")
    made = blocks(results)
    for page in PAGES:
        page.write_text(filled(page.read_text(encoding="utf-8"), made), encoding="utf-8")


def blocks(results: Results) -> dict[str, str]:
    """Each benchmark's own, and those that sum them all up."""
    ordered = [results[name] for name in sorted(results)]
    made = {name: text for one in ordered for name, text in one["blocks"].items()}
    figures = {name: text for one in ordered for name, text in one["headlines"].items()}
    rows = [(what, figures.get(key, ""), peer) for what, (key, peer) in HEADLINES.items()]
    made["headlines"] = table(["Error, final / live", "salient_slam", "RTAB-Map"], rows)
    made["misses"] = _misses([target for one in ordered for target in one["targets"]])
    made["machine"] = _machines(results)
    return made


def filled(page: str, made: dict[str, str]) -> str:
    """A place for which there is no block stays as it is."""
    return PLACE.sub(lambda at: f"{at[1]}{made[at[2]]}\n{at[3]}" if at[2] in made else at[0], page)


def _misses(targets: list[dict[str, Any]]) -> str:
    rows = [(one["what"], one["measured"], one["wanted"]) for one in targets if not one["is_met"]]
    count = f"Of {len(targets)} targets, {len(targets) - len(rows)} are met."
    return f"{count}\n\n{table(['Missed', 'Measured', 'Target'], rows)}" if rows else count


def _machines(results: Results) -> str:
    names = defaultdict(list)
    for name, one in sorted(results.items()):
        names[one["date"], one["machine"]].append(f"`{name}`")
    return "\n".join(
        f"Measured on {date}: {machine}" + f" ({', '.join(some)})" * (len(names) > 1) + "."
        for (date, machine), some in names.items()
    )


def _machine() -> str:
    about = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", about)
    kind = "virtual cores" if "hypervisor" in about else "cores"
    installed = {one.name.lower(): one.version for one in metadata.distributions()}
    versions = [f"{name} {installed[key]}" for name, key in LIBRARIES.items() if key in installed]
    processor = f"{model[1] if model else platform.machine()}, {os.cpu_count()} {kind}"
    return f"{processor}; {', '.join([f'Python {platform.python_version()}', *versions])}"
