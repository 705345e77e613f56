"""Cost and accuracy of ceiling features, on recordings with truth and in the simulator.

python -m benchmarks.ceiling DATA/oxford/graf/img1.jpg DATA/building_easy DATA/building_hard

The image is the textured one on which ORB(1000) is timed, at 320x240.
"""

import json
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares

from salient_slam import Settings, open_bag
from salient_slam.core import se2
from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.ceiling import LAMP, LINE, SIMILAR, similarity
from salient_slam.core.records import CeilingFrame, SensorRecord
from salient_slam.core.track import Track
from salient_slam.io.image_file import read_image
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


def measure(drive: Drive, textured: Image) -> str:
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
    frames = len(found)
    # The walls and tiles of all these buildings run along the map's axes.
    turned = (np.concatenate(headings)[is_line] + np.pi / 4) % (np.pi / 2) - np.pi / 4
    return "\n  ".join(
        [
            f"{drive.name}: {ms[0]:.2f} ms, ORB {ms[1]:.2f} ms ({ms[0] / ms[1]:.2f} ORB)",
            f"a frame: {len(regions) / frames:.1f} regions, {len(turned) / frames:.1f} lines",
            _fixtures(regions, starts, slopes, drive.fixtures, height_m),
            _errors("line angle, mrad", turned, rows["angle_sigma"][is_line]),
        ]
    )


def _fixtures(rows: Rows, origins: Array, rays: Array, fixtures: Array, height_m: float) -> str:
    """Scatter about each fixture's triangulated place, and the likeness of its sightings."""
    errors, sigmas, alike, lamps = [], [], [], 0
    places = origins + height_m * rays
    for fixture in fixtures:
        mine = (np.hypot(*(places - fixture).T) < FIXTURE_RADIUS_M) & (rows["polarity"] != 0)
        if mine.sum() >= MIN_SIGHTINGS:
            errors.append(_residuals(origins[mine], rays[mine], height_m))
            sigmas.append(np.repeat(rows["sigma"][mine], 2) * height_m)
            alike.append(similarity(rows[mine][::10], rows[mine]).ravel() >= SIMILAR)
            lamps += (rows["type"][mine] == LAMP).sum()
    if not errors:
        return "no fixtures"
    sightings = sum(map(len, errors)) // 2
    strays = (rows["polarity"] != 0).sum() - sightings
    return (
        f"fixtures: {sightings} sightings, {lamps} as glare, {np.concatenate(alike).mean():.1%} "
        f"of pairs similar; {strays} other bright or dark regions\n  "
    ) + _errors("centre, mm", np.concatenate(errors), np.concatenate(sigmas))


def _residuals(origins: Array, rays: Array, height_m: float) -> Array:
    """Fixtures hang below the ceiling by amounts that the truth does not give."""

    def residuals(place: Array) -> Array:
        return np.asarray(origins + place[2] * rays - place[:2]).ravel()

    start = np.append(np.median(origins + height_m * rays, axis=0), height_m)
    return residuals(least_squares(residuals, start, loss="cauchy", f_scale=0.005).x)


def _errors(title: str, errors: Array, sigmas: Array) -> str:
    if not len(errors):
        return f"{title}: none"
    sigmas_off = abs(errors / sigmas)
    return (
        f"{title}: median error {1000 * np.median(abs(errors)):.1f}; "
        f"{(sigmas_off < 1).mean():.1%} within 1 sigma, {(sigmas_off < 3).mean():.1%} within 3"
    )


def main(image: Path, folders: list[Path]) -> None:
    textured = cv2.resize(read_image(image), (320, 240), interpolation=cv2.INTER_AREA)
    for folder in folders:
        world = json.loads((folder / "truth/world.json").read_text())
        tum = np.loadtxt(folder / "truth/trajectory.tum")
        truth = Track(tum[:, 0], np.column_stack([tum[:, 1:3], 2 * np.arctan2(*tum[:, 6:].T)]))
        fixtures = np.array([fixture["xy"] for fixture in world["fixtures"]])
        with open_bag(folder / "bag", Settings().frames) as bag:
            drive = Drive(folder.name, bag.records(["ceiling"]), truth, world["ceiling"], fixtures)
            print(measure(drive, textured))
    for style in CEILING_STYLES:
        run = Simulation(SimulatorSettings(ceiling=style, camera_hz=2.0))
        fixtures = np.array([fixture.xy for room in run.world.rooms for fixture in room.fixtures])
        print(measure(Drive(style, run.records(), run.truth, CEILING_M, fixtures), textured))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    cv2.setNumThreads(1)
    main(Path(sys.argv[1]), [Path(folder) for folder in sys.argv[2:]])
