"""`salient-slam inspect` on real images, and the camera driver on real chessboards."""

import os
import re
import subprocess
import sys

from benchmarks.findings import Bench, Findings
from benchmarks.manual import ROOT
from benchmarks.runs import inspect


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for name, change, least in (("leuven", "light", 0.7), ("graf", "viewpoint", 0.45)):
        folder, what = bench.data / "oxford" / name, f"Saliency on {name}"
        score = inspect(bench, "saliency", "regions", folder)
        result = (
            f"Repeatability {found.aim(what, score['repeatability'], '>=', least, '.2f')}; "
            f"{found.aim(f'{what}: regions', score['regions'], '>=', 3, '.1f')} regions an image, "
            f"mean area {found.aim(f'{what}: area', score['mean_area'], '<=', 0.15)}"
        )
        rows.append(("`inspect saliency`", f"{name} ({change})", result))
        score = inspect(bench, "attention", "regions", folder)
        rows.append(("`inspect attention`", name, f"Repeatability {score['repeatability']:.2f}"))
    for kind, name, least in (
        ("loops", "corridor_loop", 0.93),
        ("loops", "corridor_fisheye", 0.5),
        ("objects", "ycb/scenes", 0.85),
    ):
        score = inspect(bench, kind, kind, bench.data / name)
        recall = found.aim(f"{name}: recall", score["recall"], ">=", least, ".2f")
        false = found.aim(f"{name}: false", score["false"], "<=", 1, ".0f")
        rows.append((f"`inspect {kind}`", name, f"Recall {recall}, {false} false"))

    test = [sys.executable, "-m", "pytest", "test/io/cameras/test_driver.py", "-kchessboards", "-s"]
    given = {"SALIENT_SLAM_DATA": str(bench.data), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    printed = subprocess.check_output(test, cwd=ROOT, env=os.environ | given, text=True)
    rms_px = float(re.search(r"rms_px=([\d.]+)", printed)[1])
    result = f"{rms_px:.2f} px RMS of row error, on the pairs that calibrated it"
    rows.append(("The stereo camera's rectification", "stereo_chessboard", result))
    found.table("images", ["Stage", "Images", "Result"], rows)
    return found
