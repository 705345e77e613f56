"""A bag as a stream of sensor records."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from salient_slam.core.errors import InputError
from salient_slam.core.records import SensorRecord
from salient_slam.io.bag.file import BagFile
from salient_slam.io.bag.stamp_order import ForwardOnly
from salient_slam.io.bag.survey import Source, survey_bag
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

SENSORS = {
    "odometry": "wheel odometry",
    "stereo": "stereo camera",
    "depth": "depth camera",
    "ceiling": "ceiling camera",
    "forward": "forward camera",
    "laser": "laser",
    "imu": "IMU",
}
"""Each sensor's key, and what it is called in a sentence."""


@contextmanager
def open_bag(path: Path | str, frames: FrameSettings) -> Iterator["Bag"]:
    """Open a ROS 1 or ROS 2 bag and find its sensors. Raises InputError if it is no bag."""
    with closing(BagFile(Path(path))) as file:
        yield Bag(file, frames)


class Bag:
    """The sensors that a bag holds, and their records."""

    def __init__(self, file: BagFile, frames: FrameSettings) -> None:
        self._file = file
        self._survey = survey_bag(file, frames)
        self.path = file.path
        self.duration_s = file.duration_s
        self.topics = sorted(file.types)
        self.tree = self._survey.assembler([]).tree
        """TF at the start of the bag."""
        self.base_frame = self._survey.frames.base
        self.sources: dict[str, Source] = self._survey.sources
        """By sensor, the faulty ones included."""
        warnings = file.damage | self._survey.warnings
        self.notes = [
            *_inventory(self.sources),
            *self._survey.notes,
            *(f"Warning on {where}: {text}." for where, text in warnings.items()),
        ]
        """What was found and what was not. Reading adds what was left out or lost."""

    def records(
        self,
        sensors: Collection[str] = tuple(SENSORS),
        start_s: float = 0.0,
        stop_s: float | None = None,
        on_progress: Callable[[float], object] = lambda time_s: None,
    ) -> Iterator[SensorRecord]:
        """Stream these sensors in recorded order. Times count from the start of the bag.

        Asked for both a stereo pair and a depth camera, it reads the pair.
        """
        chosen = {name: s for name, s in self.sources.items() if name in sensors and not s.fault}
        if "stereo" in chosen:
            chosen.pop("depth", None)
        if "depth" in chosen:  # Its colour images come with its frames.
            taken = chosen["depth"].roles.keys()
            chosen = {
                n: s for n, s in chosen.items() if n == "depth" or taken.isdisjoint(s.readings)
            }
        sources = list(chosen.values())
        assembler = self._survey.assembler(sources)
        roles = {topic: role for source in sources for topic, role in source.roles.items()}
        for topic, role in self._survey.tf_roles.items():
            if role is Role.TF_STATIC or any(source.moves for source in sources):
                roles[topic] = role

        self.notes += [
            f"This run does not use the {SENSORS[name]}."
            for name, source in self.sources.items()
            if name not in chosen and not source.fault
        ]
        self._file.damaged.clear()
        time_s, clock = start_s, ForwardOnly()
        try:
            for topic, time_s, content in self._file.messages(roles, start_s, stop_s):
                for record in assembler.add(roles[topic], content):
                    if clock.admits(record, time_s):
                        yield record
                on_progress(time_s)
        except InputError as error:
            self.notes.append(f"Reading stopped after {time_s:.1f} s: {error}.")

        self.notes += clock.notes()
        for topic, count in self._file.damaged.items():
            self.notes.append(f"Skipped {count} damaged message(s) on {topic}.")
        obstacles = assembler.waiting_for()
        for sensor in SENSORS:
            if count := assembler.dropped[sensor]:
                cause = obstacles.get(sensor, "they were invalid, or had no partner or mount")
                self.notes.append(f"Skipped {count} message(s) of the {SENSORS[sensor]}: {cause}.")


def _inventory(sources: dict[str, Source]) -> Iterator[str]:
    for sensor, name in SENSORS.items():
        if source := sources.get(sensor):
            if source.fault:
                yield f"Cannot use the {name} on {source.label}: {source.fault}."
            else:
                yield f"Found the {name} on {source.label}."
                if sensor == "depth" and not source.depth_setup.has_colour:
                    yield "No camera is beside it in TF, so it gives obstacles but no landmarks."
    missing = [name for sensor, name in SENSORS.items() if sensor not in (*sources, "imu")]
    # Either kind of range camera does for the other, and looks ahead.
    spared = ("stereo", "depth", "forward") if {"stereo", "depth"} & set(sources) else ()
    missing = [name for name in missing if name not in map(SENSORS.get, spared)]
    cameras = [name for name in SENSORS.values() if name.endswith(" camera")]
    if set(cameras) <= set(missing):
        missing = list(dict.fromkeys("camera" if name in cameras else name for name in missing))
    if missing:
        listed = " or ".join(filter(None, [", ".join(missing[:-1]), missing[-1]]))
        yield f"Found no {listed}."
