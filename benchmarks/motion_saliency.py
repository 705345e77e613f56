"""Motion saliency against constant saliency: how soon an obstacle in the robot's way is mapped.

Every arm chooses from the same measured rays, by the wheels and the described mount. The true
track and mount place the chosen rays, and the true solids score them.
"""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import recordings
from benchmarks.voxels_data import building
from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import DepthView, VoxelSettings
from salient_slam.core.records import Mount, Odometry
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.mapping.voxels.projection import in_the_way
from salient_slam.perception.motion_saliency.budget import binds, rays_within
from salient_slam.perception.motion_saliency.candidates import Candidates
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd
from salient_slam.perception.motion_saliency.saliency import clearing_saliency, obstacle_saliency

SETTINGS = VoxelSettings()
TIGHT = 500
"""A budget that binds in most views of either camera."""
SAME_CPU = 750
"""Constant saliency casts about this many rays in motion saliency's time at `TIGHT`."""
CAMERAS = {"stereo": "all", "depth": "skid"}
# The way of a robot that drives at this speed or more is a strip along its true course.
DRIVING_M_S, HALF_WIDTH_M, AHEAD_M = 0.1, 0.5, 4.0
ON_A_SOLID_M = 0.25  # The lens is left uncalibrated.
# In squares of a voxel's side, across the course: what makes an obstacle, and what maps it.
MIN_SQUARES, MAPPED_SHARE = 10, 0.5


@dataclass(frozen=True)
class Sight:
    """What the sensor offered at one view, truly stamped and mounted."""

    view: DepthView
    candidates: Candidates
    velocity: Array


Saliency = Callable[[Sight, VoxelSettings], Array]
Choice = tuple[Saliency, int]
"""With its budget."""
Squares = dict[int, set[tuple[int, int]]]


class Recorder(VoxelFrontEnd):
    """Keeps what there was to choose from, and takes it all."""

    def choose(self, candidates: Candidates, velocity: Array) -> tuple[Array, Array]:
        self.offer = candidates, velocity
        ends = candidates.ends(candidates.obstacles)
        ends = ends[ends[:, 2] > 0]
        return ends, np.ones(len(ends))


class Office:
    def __init__(self, folder: Path) -> None:
        self._records, self.track = building(folder)
        self._rig = json.loads((folder / "truth" / "rig.json").read_text())
        solids = json.loads((folder / "truth" / "world.json").read_text())["solids"]
        self._centres, self._halves, self._yaws = (
            np.array([solid[key] for solid in solids]) for key in ("centre", "half", "yaw")
        )

    def sights(self) -> Iterator[Sight]:
        front_end = Recorder(SETTINGS)
        for record in self._records():
            if isinstance(record, Odometry):
                front_end.add_odometry(record)
            elif view := front_end.process(record):
                true = self._rig[view.mount.frame]
                mount = Mount("", se3.from_quaternion(true["xyz"], true["quaternion_xyzw"]))
                view = replace(view, stamp=view.stamp - true["stamps_late_s"], mount=mount)
                yield Sight(view, *front_end.offer)

    def course(self, stamp: float) -> Pose | None:
        """The robot's place and direction of travel; None unless it drives."""
        step = self.track.at(stamp + 0.1)[:2] - self.track.at(stamp - 0.1)[:2]
        if np.hypot(*step) / 0.2 < DRIVING_M_S:
            return None
        return np.array([*self.track.at(stamp)[:2], np.arctan2(step[1], step[0])])

    def measured(self, view: DepthView) -> Array:
        """The centres of the voxels that a view would hit, at the robot's height."""
        pose = se3.from_planar(self.track.at(view.stamp)) @ view.mount.base_from_sensor
        indices = np.floor(se3.apply(pose, view.points) / SETTINGS.resolution_m)
        return (in_the_way(indices, SETTINGS) + 0.5) * SETTINGS.resolution_m

    def squares(self, centres: Array, course: Pose | None) -> Squares:
        """For each solid, the squares of the way's cross-section that its voxels block."""
        blocked: Squares = defaultdict(set)
        if course is None:
            return blocked
        ahead, aside, up = se3.apply(se3.inverse(se3.from_planar(course)), centres).T
        is_in = (ahead > 0) & (ahead < AHEAD_M) & (abs(aside) < HALF_WIDTH_M)
        gaps_m = self._gaps_m(centres[is_in])
        squares = np.floor(np.c_[aside, up][is_in] / SETTINGS.resolution_m).astype(int)
        is_on = gaps_m.min(axis=1) < ON_A_SOLID_M
        for solid, (y, z) in zip(
            gaps_m.argmin(axis=1)[is_on], squares[is_on].tolist(), strict=True
        ):
            blocked[solid].add((y, z))
        return blocked

    def _gaps_m(self, points: Array) -> Array:
        """(points, solids)."""
        x, y, z = np.moveaxis(points[:, None] - self._centres, 2, 0)
        turned = (x + 1j * y) * np.exp(-1j * self._yaws)
        outside = abs(np.stack([turned.real, turned.imag, z], axis=2)) - self._halves
        return np.linalg.norm(np.maximum(outside, 0), axis=2)


def motion(sight: Sight, settings: VoxelSettings) -> Array:
    return obstacle_saliency(sight.candidates, sight.velocity, settings)


def even_in_space(sight: Sight, _: VoxelSettings) -> Array:
    return np.ones(len(sight.candidates.obstacles))


def even_in_the_image(sight: Sight, _: VoxelSettings) -> Array:
    """Candidates are evenly spaced on surfaces, so a near one stands for more pixels."""
    return np.asarray(sight.candidates.points[2, sight.candidates.obstacles] ** -2)


class Arm:
    """One way to spend a budget, its map, and a clock for each obstacle."""

    def __init__(self, saliency: Saliency, budget: int) -> None:
        self._saliency, self._settings = saliency, replace(SETTINGS, budget_rays=budget)
        self._mapper = VoxelMapper(self._settings)
        self._since, self._unmapped = 0.0, set[int]()
        self.waited_s: dict[int, float] = {}
        self.mapped: set[int] = set()
        self.was_bound: list[bool] = []
        self.cpu_s = 0.0

    def map(self, sight: Sight, track: Track) -> Array:
        """Returns the obstacles that the node would publish after this view."""
        start, stamp, budget = time.process_time(), sight.view.stamp, self._settings.budget_rays
        saliency = self._saliency(sight, self._settings)
        of_clearing = clearing_saliency(sight.candidates, sight.velocity, self._settings)
        points, priors = rays_within(budget, sight.candidates, saliency, of_clearing)
        self._mapper.add(replace(sight.view, points=points, priors=priors))
        self._mapper.follow(Track(np.array([stamp]), track.at(stamp)[None]))
        obstacles = self._mapper.obstacles()
        self.cpu_s += time.process_time() - start
        self.was_bound.append(binds(budget, sight.candidates))
        return obstacles

    def clock(self, stamp: float, measured: Squares, blocked: Squares) -> None:
        """An obstacle's clock runs on from each view that finds it in the way and unmapped."""
        for solid in self._unmapped:
            self.waited_s[solid] += stamp - self._since
        for solid, squares in measured.items():
            self.waited_s.setdefault(solid, 0.0)
            if len(squares & blocked[solid]) >= MAPPED_SHARE * len(squares):
                self.mapped.add(solid)
        self._since, self._unmapped = stamp, measured.keys() - self.mapped


@dataclass(frozen=True)
class Outcome:
    wait_s: float
    """The mean over the obstacles."""
    never_mapped: float
    bound: float
    cpu_ms: float

    @classmethod
    def of(cls, arm: Arm) -> "Outcome":
        wait_s, mapped = np.mean(list(arm.waited_s.values())), len(arm.mapped) / len(arm.waited_s)
        return cls(wait_s, 1 - mapped, np.mean(arm.was_bound), 1e3 * arm.cpu_s / len(arm.was_bound))


def drive(folder: Path, choices: list[Choice]) -> dict[Choice, Outcome]:
    office, arms = Office(folder), {choice: Arm(*choice) for choice in choices}
    for sight in office.sights():
        stamp = sight.view.stamp
        course = office.course(stamp)
        seen = office.squares(office.measured(sight.view), course)
        measured = {solid: one for solid, one in seen.items() if len(one) >= MIN_SQUARES}
        for arm in arms.values():
            arm.clock(stamp, measured, office.squares(arm.map(sight, office.track), course))
    return {choice: Outcome.of(arm) for choice, arm in arms.items()}


def compared(
    found: Findings, camera: str, runs: list[dict[Choice, Outcome]], choice: Choice
) -> list[object]:
    """A row, with each figure from the seed where it is worst."""
    saliency, budget = choice
    default = SETTINGS.budget_rays
    own, rival = [run[choice] for run in runs], (motion, default if budget == default else TIGHT)
    ratio = ""
    if saliency is not motion:
        waits = [(run[rival].wait_s, run[choice].wait_s) for run in runs]
        worst = max(1.0 if a == b else a / b if b else np.inf for a, b in waits)
        what = f"Motion saliency, {camera}: wait over {NAMES[saliency].lower()}, {budget} rays"
        ratio = f"{worst:.2f}" if budget == default else found.aim(what, worst, "<=", 0.75, ".2f")
    waits_s = [one.wait_s for one in own]
    return [
        *(camera, NAMES[saliency], budget, f"{min(one.bound for one in own):.0%}"),
        f"{max(one.cpu_ms for one in own):.0f}",
        f"{min(waits_s):.2f} to {max(waits_s):.2f}",
        *(f"{max(one.never_mapped for one in own):.0%}", ratio),
    ]


NAMES = {motion: "Motion", even_in_space: "Constant", even_in_the_image: "Even in the image"}


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for camera, kind in CAMERAS.items():
        choices: list[Choice] = [(saliency, TIGHT) for saliency in NAMES]
        choices.append((even_in_space, SAME_CPU))
        choices += [(saliency, SETTINGS.budget_rays) for saliency in (motion, even_in_space)]
        runs = [drive(folder, choices) for folder in recordings(bench, kind)]
        rows += [compared(found, camera, runs, choice) for choice in choices]
    header = ["Camera", "Saliency", "Rays", "Views where that binds", "CPU, ms a view"]
    header += ["Mean wait, s", "Never mapped", "Motion's wait over this"]
    found.table("motion_saliency_ablation", header, rows)
    return found
