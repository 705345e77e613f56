"""The files that a run leaves in its output folder."""

import json
import math
import time
from pathlib import Path
from typing import Any

from salient_slam import __version__
from salient_slam.core.calibration import FOCAL, SensorCalibration
from salient_slam.core.calibration_findings import base_from_frame, estimated
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.result import Result
from salient_slam.io.config.settings_text import settings_yaml
from salient_slam.io.report.page import report_html
from salient_slam.io.results.map_file import write_map
from salient_slam.io.results.semantic_file import SEMANTIC, semantic_json
from salient_slam.io.results.voxel_files import write_voxels
from salient_slam.settings import Settings

REPORT = "report.html"
SUMMARY = "summary.json"


def write_results(result: Result, settings: Settings, source: str, folder: Path) -> None:
    """Fill an empty folder. `source` says where the sensor data came from."""
    _write(folder / "trajectory.tum", tum_text(result.trajectory))
    _write(folder / "trajectory_online.tum", tum_text(result.online or result.trajectory))
    for number, drive in enumerate(result.drives, 1):
        _write(folder / f"trajectory_{number}.tum", tum_text(drive))
    if result.grid is not None:
        write_map(result.grid, folder)
    if result.voxels is not None:
        write_voxels(result.voxels, folder)
    if result.places is not None:
        _write(folder / SEMANTIC, semantic_json(result.places, result.objects) + "\n")
    _write(folder / "params.yaml", settings_yaml(settings))
    _write(folder / REPORT, report_html(result, source))
    waited_s = result.localised_after_s
    summary = {
        "salient_slam": __version__,
        "source": source,
        "duration_s": round(result.duration_s, 3),
        "status": "not localised" if waited_s is None else "localised",
        "localised_after_s": None if waited_s is None else round(waited_s, 3),
        "distance_m": round(result.trajectory.length_m(), 3),
        "counts": result.counts,
        "calibration": result.calibration,
        "sensors": {one.frame: _sensor_entry(one, result) for one in result.sensors},
        "quality": result.quality,
        "doubts": list(result.doubts),
        "warnings": list(result.warnings),
        "notes": result.notes,
        "files": sorted({SUMMARY, *(path.name for path in folder.iterdir() if path.is_file())}),
        "cpu_seconds": {
            stage: round(seconds, 3)
            for stage, seconds in {**result.cpu_seconds, "process": time.process_time()}.items()
        },
    }
    _write(folder / SUMMARY, json.dumps(summary, indent=2) + "\n")


def earlier_results(folder: Path) -> list[str]:
    """The files that the last run into this folder wrote, by its own summary.

    Going by names alone would claim a map.pgm that the user put there.
    """
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = summary["files"] if "salient_slam" in summary else []
        return [path.name for path in folder.iterdir() if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def tum_text(track: Track) -> str:
    """One `stamp x y z qx qy qz qw` line for each pose."""
    return "".join(
        f"{stamp:.6f} {x:.6f} {y:.6f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"
        for stamp, (x, y, yaw) in zip(track.stamps.tolist(), track.poses.tolist(), strict=True)
    )


def _sensor_entry(sensor: SensorCalibration, result: Result) -> dict[str, Any]:
    pose, values = base_from_frame(sensor), estimated(sensor)
    entry = {
        "xyz": pose[:3, 3].round(6).tolist(),
        "quaternion_xyzw": se3.quaternion(pose).round(8).tolist(),
        "stamps_late_s": round(sensor.stamps_late_s, 6),
        "sensor": sensor.sensor,
        "errors": {name: round(error, 6) for name, (error, _) in values.items()},
        "sigmas": {name: round(sigma, 6) for name, (_, sigma) in values.items()},
        "unrevealed": sensor.unrevealed,
    }
    if focal_px := result.described_focal_px.get(sensor.frame):
        entry["focal_px"] = round(focal_px * (1 + float(sensor.errors[FOCAL])), 3)
    return entry


def _write(path: Path, text: str) -> None:
    # A file name need not be valid Unicode, and the report shows the bag's.
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")
