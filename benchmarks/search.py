"""Active search in closed loop, in the simulator.

For each seed, the robot stands 4 m from a 10 cm box and searches for it from that one node; then
for one that is not there. Its pose is by the wheels alone. `building` searches four rooms instead,
along the graph that a tour of them leaves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.findings import Bench, Findings
from salient_slam.behaviour.search import ObjectSearch, Progress, SearchSettings
from salient_slam.behaviour.senses import Command, Goal, Senses
from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.places import Layout
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import ForwardFrame, Odometry, Scan
from salient_slam.perception.laser.sweep import hits
from salient_slam.perception.objects import ObjectDetector, ObjectSettings
from salient_slam.sim import head, objects
from salient_slam.sim.renderer import Renderer, Rendering
from salient_slam.sim.simulation import START_STAMP, SimulatorSettings, pinhole
from salient_slam.sim.steered import SteeredSimulation
from salient_slam.sim.world import Item

RANGE_M = 4.0
ABSENT = "lentils"
# A find is right if its line of sight passes this near the middle of the box.
HIT_M = objects.SIDE_M / 2


class Loop:
    """A simulated robot that stands at `start`, as a behaviour senses and commands it."""

    def __init__(self, simulation: SteeredSimulation, start: Pose, has_laser: bool = True) -> None:
        self.simulation, self._start, self._has_laser = simulation, start, has_laser
        simulation.truth.overwrite(Track(np.array([START_STAMP]), start))
        self._latest = Senses(START_STAMP, start, Aim(), None)
        self._believed = (START_STAMP, start)

    def senses(self) -> Iterator[Senses]:
        """At each image of the pan-tilt-zoom camera."""
        for record in self.simulation.records():
            if isinstance(record, Odometry):
                self._believed = (record.stamp, se2.compose(self._start, record.odom_from_base))
            elif isinstance(record, Scan) and self._has_laser:
                self._latest = replace(self._latest, echoes=hits(record))
            elif isinstance(record, ForwardFrame):
                now = self.simulation.stamp
                aim = self.simulation.head.at(now)
                yield Senses(now, self._believed[1], aim, record, self._latest.echoes)

    def believed_from_true(self) -> Pose:
        stamp, believed = self._believed
        return se2.compose(believed, se2.inverse(self.simulation.truth.at(stamp)))

    def obey(self, commands: list[Command]) -> None:
        for command in commands:
            if isinstance(command, Goal):
                self.simulation.go_to_in_map(command.map_from_base, *self._believed)
            else:
                self.simulation.aim(command)

    def run(self, search: ObjectSearch) -> Progress:
        senses = self.senses()
        while not search.progress.is_over:
            self.obey(search.step(next(senses)))
        return search.progress


@dataclass
class Trial:
    """One room with boxes in it, and the robot `range_m` from one of them."""

    seed: int
    range_m: float = RANGE_M
    limits: PtzSettings = PtzSettings()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        settings = SimulatorSettings(seed=self.seed, rows=1, columns=1, objects=4)
        self.simulation = SteeredSimulation(settings, self.limits)
        self._renderer = Renderer(self.simulation.world)
        self.item, self.start = next(self._placements())
        self.detector = ObjectDetector(ObjectSettings())
        for item in (self.item, replace(self.item, name=ABSENT, seed=self.seed)):
            self.detector.teach(item.name, objects.pictures(item))

    def search(self, name: str, has_laser: bool = True) -> Progress:
        layout = Layout(self.start[None, :2], np.zeros(1, int), np.empty((0, 2), int), (), ())
        search = ObjectSearch(SearchSettings(), self.limits, self.detector, layout, name)
        self._loop = Loop(self.simulation, self.start, has_laser)
        return self._loop.run(search)

    def is_detectable_unzoomed(self) -> bool:
        """With the box in the middle of an image that is free of noise."""
        image = self._view(self.start, self.item).image
        return any(one.name == self.item.name for one in self.detector.detect(image))

    def miss_m(self, progress: Progress) -> float:
        """Between the box and the find's line of sight, once the wheels' drift is taken out."""
        if (find := progress.find) is None:
            return math.inf
        believed_from_true = self._loop.believed_from_true()
        offset = se2.apply(believed_from_true, self.item.box.centre) - find.line.origin
        return float(np.linalg.norm(np.cross(offset, find.line.direction)))

    def _placements(self) -> Iterator[tuple[Item, Pose]]:
        """Where the robot has room and a box is in plain view. It faces any way."""
        rng = np.random.default_rng(self.seed)
        for item in self.simulation.world.items:
            for bearing in rng.uniform(-math.pi, math.pi, 200):
                start = se2.compose(
                    np.append(item.box.centre[:2], bearing), np.array([self.range_m, 0, 0])
                )
                start[2] = rng.uniform(-math.pi, math.pi)
                if self.simulation.navigator.has_room(start):
                    inverse_depth = self._view(start, item).inverse_depth
                    height, width = inverse_depth.shape
                    if 1 / inverse_depth[height // 2, width // 2] > self.range_m - objects.SIDE_M:
                        yield item, start

    def _view(self, start: Pose, item: Item) -> Rendering:
        world_from_head = se3.from_planar(start) @ head.BASE_FROM_HEAD
        aim = Aim.along(se3.apply(se3.inverse(world_from_head), item.box.centre))
        camera = pinhole(SimulatorSettings().image_width, head.WIDE_FIELD_RAD)
        return self._renderer.render(camera, world_from_head @ aim.head_from_optical())


def measure(bench: Bench) -> Findings:
    found, misses_m, errors_m, absent = Findings(), [], [], 0
    for seed in range(10):
        trial = Trial(seed)
        progress = trial.search(trial.item.name)
        if (miss_m := trial.miss_m(progress)) < HIT_M and not trial.is_detectable_unzoomed():
            misses_m.append(miss_m)
            errors_m.append(math.dist(progress.find.position, trial.item.box.centre))
        absent += Trial(seed).search(ABSENT).state == "not_found"
    finds = found.aim("Search: found by zooming, of 10", len(misses_m), ">=", 9, "d")
    absences = found.aim("Search: absent and not found, of 10", absent, "==", 10, "d")
    found.blocks["search"] = (
        f"A 10 cm box at 4 m, undetectable without zoom, is found in {finds} of 10 placements, and "
        f"an absent one is reported as not found in {absences}.\nWith wheel drift taken out, the "
        f"line of sight passes within {max(misses_m):.2f} m. The laser's range puts the box "
        f"{min(errors_m):.2f} to {max(errors_m):.2f} m off."
    )
    return found
