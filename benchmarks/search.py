"""Active search in closed loop, in the simulator.

python -m benchmarks.search [[FIRST_SEED] END_SEED]
python -m benchmarks.search building

For each seed, the robot stands 4 m from a 10 cm box and searches for it from that one node; then
for one that is not there. Its pose is by the wheels alone. `building` searches four rooms instead,
along the graph that a tour of them leaves.
"""

import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from salient_slam.behaviour.search import ObjectSearch, Progress, SearchSettings
from salient_slam.behaviour.senses import Command, Goal, Senses
from salient_slam.core import se2, se3
from salient_slam.core.arrays import Pose
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.places import Layout
from salient_slam.core.records import ForwardFrame, Odometry, Scan
from salient_slam.core.track import Track
from salient_slam.mapping.places import Places, PlacesSettings
from salient_slam.perception.laser.sweep import hits
from salient_slam.perception.objects import ObjectDetector, ObjectSettings
from salient_slam.sim import head, objects
from salient_slam.sim.renderer import Renderer, View
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings, pinhole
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
                self._latest = replace(self._latest, echoes=hits(record, np.zeros(3)))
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

    def _view(self, start: Pose, item: Item) -> View:
        world_from_head = se3.from_planar(start) @ head.BASE_FROM_HEAD
        aim = Aim.along(se3.apply(se3.inverse(world_from_head), item.box.centre))
        camera = pinhole(SimulatorSettings().image_width, head.WIDE_FIELD_RAD)
        return self._renderer.render(camera, world_from_head @ aim.head_from_optical())


def across_a_building() -> None:
    settings = SimulatorSettings(objects=4)
    tour, places = Simulation(settings), Places(PlacesSettings())
    for record in tour.records():
        if isinstance(record, Scan):
            places.add_scan(record)
    places.follow(tour.truth)
    layout, detector = places.view(), ObjectDetector(ObjectSettings())
    item = max(tour.world.items, key=lambda one: float(np.linalg.norm(one.box.centre)))
    detector.teach(item.name, objects.pictures(item))
    simulation = SteeredSimulation(settings, PtzSettings())
    search = ObjectSearch(SearchSettings(), PtzSettings(), detector, layout, item.name)
    loop = Loop(simulation, np.zeros(3))
    progress = loop.run(search)
    drifted = se2.apply(loop.believed_from_true(), item.box.centre)
    print(f"{len(layout.nodes)} nodes, {simulation.stamp - START_STAMP:.0f} s: {progress}")
    room = layout.room_at(item.box.centre)
    print(f"It is in room {room}, and with the wheels' drift at {drifted.round(2)}")


def from_four_metres(seeds: range) -> None:
    print("seed  unzoomed  outcome    off line m  error m  robot s  CPU s  absent one")
    found = absent = 0
    for seed in seeds:
        trial, began = Trial(seed), time.process_time()
        progress = trial.search(trial.item.name)
        cpu_s, robot_s = time.process_time() - began, trial.simulation.stamp - START_STAMP
        error_m = math.nan
        if progress.find and progress.find.position is not None:
            error_m = math.dist(progress.find.position, trial.item.box.centre)
        unzoomed, other = trial.is_detectable_unzoomed(), Trial(seed).search(ABSENT).state
        miss_m = trial.miss_m(progress)
        found += miss_m < HIT_M and not unzoomed
        absent += other == "not_found"
        print(
            f"{seed:4}  {'seen' if unzoomed else 'unseen':8}  {progress.state:9}  "
            f"{miss_m:10.3f}  {error_m:7.2f}  {robot_s:7.0f}  {cpu_s:5.1f}  {other}",
            flush=True,
        )
    print(f"Of {len(seeds)}: found only by zooming {found}, absent and not found {absent}")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    if sys.argv[1:] == ["building"]:
        across_a_building()
    else:
        from_four_metres(range(*map(int, sys.argv[1:] or [10])))
