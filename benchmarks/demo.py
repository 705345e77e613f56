"""The README's picture, from the drive and the settings of `salient-slam demo`."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.findings import Bench, Findings
from benchmarks.manual import ROOT
from benchmarks.runs import simulated
from salient_slam import Result, Settings
from salient_slam.cli.demo import with_demo_robot
from salient_slam.cli.run import run_bag
from salient_slam.io.cameras.overlay import draw_ceiling
from salient_slam.io.report.voxels import voxel_picture


def draw_map(axes, result: Result) -> None:
    grid, landmarks = result.grid, result.landmarks
    (x, y), (height, width) = grid.origin, np.multiply(grid.cells.shape, grid.resolution_m)
    grey = np.select([grid.cells == 0, grid.cells > 0], [1.0, 0.1], 0.88)
    axes.imshow(grey, "gray", vmin=0, vmax=1, origin="lower", extent=(x, x + width, y, y + height))
    axes.plot(*result.odometry.poses.T[:2], "--", color="grey", lw=1, label="wheels")
    axes.plot(*result.trajectory.poses.T[:2], color="tab:blue", label="SLAM")
    points = landmarks[np.hypot(landmarks["extent_x"], landmarks["extent_y"]) == 0]
    axes.plot(points["x"], points["y"], ".", color="tab:orange", label="landmarks")
    for number, door in enumerate(result.places.doors):
        axes.plot(*door.jambs.T, color="tab:red", lw=3, label=None if number else "doors")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=9)


def measure(bench: Bench) -> Findings:
    settings = with_demo_robot(Settings())
    folder = simulated(bench, settings.simulator)
    result = run_bag(folder / "bag", bench.work / "runs" / "demo", settings)
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    layout = [["stereo", "map", "voxels"], ["ceiling", "map", "voxels"]]
    panels = figure.subplot_mosaic(layout, width_ratios=(0.62, 1, 1.15))
    for sensor in ("stereo", "ceiling"):
        samples = (one for one in result.samples if one.sensor == sensor)
        best = max(samples, key=lambda one: len(one.regions))
        panels[sensor].imshow(draw_ceiling(best.image, best.regions, best.lines)[..., ::-1])
    draw_map(panels["map"], result)
    panels["voxels"].imshow(voxel_picture(result.voxels, result.trajectory)[..., 2::-1])
    titles = {"stereo": "What stands out", "ceiling": "", "map": "The map", "voxels": "Its voxels"}
    for name, axes in panels.items():
        axes.set_axis_off()
        axes.set_title(titles[name])
    figure.savefig(ROOT / "docs" / "demo.png", dpi=90)
    return Findings()
