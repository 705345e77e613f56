"""Cost and accuracy of ceiling features, on recordings with truth and in the simulator."""

import json
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares

from benchmarks.findings import Bench, Findings
from benchmarks.runs import BUILDINGS, true_track
from salient_slam import Settings, open_bag
from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.observations.ceiling import LINE
from salient_slam.core.records import CeilingFrame, SensorRecord
from salient_slam.io.cameras.image_file import read_image
from salient_slam.perception.ceiling import CeilingFeatures, CeilingSettings
from salient_slam.sim.building import CEILING_M
from salient_slam.sim.ceilings import CEILING_STYLES
from salient_slam.sim.simulation import Simulation, SimulatorSettings

# A region this near a fixture is that fixture; the centroid of an L is not its origin.
FIXTURE_RADIUS_M = 0.25
MIN_SIGHTINGS = 3


@dataclass(frozen=True, eq=False)
class Drive:
    name: str
    records: Iterable[SensorRecord]
    truth: Track
    ceiling_m: float
    fixtures: Array


def _row(drive: Drive, textured: Image) -> tuple[float, list[str]]:
    """The cost in ORB passes on the textured image, and how well features are placed."""
    stage, orb = CeilingFeatures(CeilingSettings()), cv2.ORB.create(1000)
    seconds, found, origins, rays, headings = [], [], [], [], []
    for frame in drive.records:
        if not isinstance(frame, CeilingFrame):
            continue
        _ = frame.image.pixels  # decoding is not extraction
        start = time.process_time()
        output = stage.process(frame)
        middle = time.process_time()
        if output is None:
            continue
        orb.detectAndCompute(textured, None)
        seconds.append((middle - start, time.process_time() - middle))
        rows, pose = output.observations.rows, drive.truth.at(frame.stamp)
        camera = frame.mount.base_from_sensor[:3, 3]
        height_m = drive.ceiling_m - camera[2]
        found.append(rows)
        origins.append(np.tile(se2.apply(pose, camera[:2]), (len(rows), 1)))
        rays.append(se2.apply(pose * (0, 0, 1), rows["slope"]))
        headings.append(pose[2] + rows["angle"])
    rows, ms = np.concatenate(found), 1000 * np.median(seconds, axis=0)
    is_line = rows["type"] == LINE
    regions, starts, slopes = (np.concatenate(a)[~is_line] for a in (found, origins, rays))
    # The walls and tiles of all these buildings run along the map's axes.
    turned = (np.concatenate(headings)[is_line] + np.pi / 4) % (np.pi / 2) - np.pi / 4
    return ms[0] / ms[1], [
        f"{len(regions) / len(found):.1f}, {len(turned) / len(found):.1f}",
        _fixtures(regions, starts, slopes, drive.fixtures, height_m),
        _errors(turned, rows["angle_sigma"][is_line]),
    ]


def _fixtures(rows: Rows, origins: Array, rays: Array, fixtures: Array, height_m: float) -> str:
    """Scatter about each fixture's triangulated place."""
    errors, sigmas, places = [np.empty(0)], [np.empty(0)], origins + height_m * rays
    for fixture in fixtures:
        mine = (np.hypot(*(places - fixture).T) < FIXTURE_RADIUS_M) & (rows["polarity"] != 0)
        if mine.sum() >= MIN_SIGHTINGS:
            errors.append(_residuals(origins[mine], rays[mine], height_m))
            sigmas.append(np.repeat(rows["sigma"][mine], 2) * height_m)
    return _errors(np.concatenate(errors), np.concatenate(sigmas))


def _residuals(origins: Array, rays: Array, height_m: float) -> Array:
    """Fixtures hang below the ceiling by amounts that the truth does not give."""

    def residuals(place: Array) -> Array:
        return np.asarray(origins + place[2] * rays - place[:2]).ravel()

    start = np.append(np.median(origins + height_m * rays, axis=0), height_m)
    return residuals(least_squares(residuals, start, loss="cauchy", f_scale=0.005).x)


def _errors(errors: Array, sigmas: Array) -> str:
    if not len(errors):
        return ""
    return f"{1000 * np.median(abs(errors)):.1f} ({(abs(errors) < 3 * sigmas).mean():.0%})"


def _drives(data: Path) -> Iterator[Drive]:
    for folder in (data / f"building_{name}" for name in BUILDINGS):
        world = json.loads((folder / "truth/world.json").read_text())
        fixtures = np.array([fixture["xy"] for fixture in world["fixtures"]])
        with open_bag(folder / "bag", Settings().frames) as bag:
            records = bag.records(["ceiling"])
            yield Drive(folder.name, records, true_track(folder), world["ceiling"], fixtures)
    for style in CEILING_STYLES:
        run = Simulation(SimulatorSettings(ceiling=style, camera_hz=2.0))
        fixtures = np.array([fixture.xy for room in run.world.rooms for fixture in room.fixtures])
        yield Drive(f"Simulated, `{style}`", run.records(), run.truth, CEILING_M, fixtures)


def measure(bench: Bench) -> Findings:
    found, rows, graf = Findings(), [], read_image(bench.data / "oxford" / "graf" / "img1.jpg")
    textured = cv2.resize(graf, (320, 240), interpolation=cv2.INTER_AREA)
    for drive in _drives(bench.data):
        orbs, cells = _row(drive, textured)
        cost = found.aim(f"Ceiling extraction, ORB passes: {drive.name}", orbs, "<=", 1, ".2f")
        rows.append((drive.name, cost, *cells))
    header = ["Ceiling", "ORB passes", "Regions, lines a frame", "Centres, mm", "Line angles, mrad"]
    found.table("ceiling", header, rows)
    return found
