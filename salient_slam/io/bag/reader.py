"""A bag as a stream of sensor records."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from salient_slam.core.errors import InputError
from salient_slam.core.records import SensorRecord
from salient_slam.io.bag.file import BagFile
from salient_slam.io.bag.late_messages import LateMessages
from salient_slam.io.bag.stamp_order import ForwardOnly
from salient_slam.io.bag.survey import survey_bag
from salient_slam.io.bag.survey.choices import Choices
from salient_slam.io.bag.survey.sources import SENSORS, Source
from salient_slam.io.diagnostics.bag_clocks import BagClocks
from salient_slam.io.diagnostics.bag_doctor import faults_of
from salient_slam.io.diagnostics.stream_checks import MAX_LOST_SHARE, late_fault
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

MIN_LATE_SHARE = 0.01
"""A few late messages are no fault: queues empty when a recording starts."""
_COPY_AGAIN = "Copy or record the bag again"


@contextmanager
def open_bag(
    path: Path | str, frames: FrameSettings, choices: Choices | None = None
) -> Iterator["Bag"]:
    """Open a ROS 1 or ROS 2 bag and find its sensors. Raises InputError if it is no bag."""
    with closing(BagFile(Path(path))) as file:
        yield Bag(file, frames, choices)


class Bag:
    """The sensors that a bag holds, and their records."""

    def __init__(
        self, file: BagFile, frames: FrameSettings, choices: Choices | None = None
    ) -> None:
        self._file = file
        self._survey = survey_bag(file, frames, choices)
        self._clocks = BagClocks(file, self._survey)
        self._faults = faults_of(file, self._survey, self._clocks)
        self.path = file.path
        self.duration_s = file.duration_s
        self.topics = sorted(file.types)
        self.tree = self._survey.assembler([]).tree
        """TF at the start of the bag."""
        self.base_frame = self._survey.frames.base
        self.sources: dict[str, Source] = self._survey.sources
        """By sensor, the faulty ones included."""
        self.range_camera = self._survey.range_camera
        """Which is the better of "stereo" and "depth"."""
        self.chosen_topics = self._survey.chosen
        warnings = file.damage | self._survey.warnings
        self.notes = [
            *_inventory(self.sources),
            *self._survey.notes,
            *(f"Warning on {where}: {text}." for where, text in warnings.items()),
        ]
        """What was found and what was not. Reading adds what was left out or lost."""

    @property
    def warnings(self) -> list[str]:
        """Each fault that `doctor` names, and those that reading has met: a cause and a mend."""
        return [f"{where}: {text}." for where, text in self._faults.items()]

    def records(
        self,
        sensors: Collection[str] = tuple(SENSORS),
        start_s: float = 0.0,
        stop_s: float | None = None,
        on_progress: Callable[[float], object] = lambda time_s: None,
    ) -> Iterator[SensorRecord]:
        """Stream these sensors in recorded order, but what came late where its stamp belongs.

        Times count from the start of the bag. Asked for both a stereo pair and a depth camera,
        it reads `range_camera`.
        """
        chosen = self._usable(sensors)
        assembler, roles = self._survey.assembler(list(chosen.values())), self._roles(chosen)
        leads_s = {t: lead_s for t, lead_s in self._clocks.leads_s.items() if t in roles}
        late = LateMessages(leads_s, self._file.counts, self._clocks.stamp_of)
        self._file.damaged.clear()
        reached_s, clock = start_s, ForwardOnly()
        try:
            for topic, time_s, content in late.in_order(
                self._file.messages(roles, start_s, stop_s)
            ):
                for record in assembler.add(roles[topic], content):
                    if clock.admits(record, time_s):
                        yield record
                on_progress(reached_s := max(reached_s, time_s))
        except InputError as error:
            self.notes.append(f"Reading stopped after {reached_s:.1f} s: {error}.")
            self._faults["reading"] = f"it stopped after {reached_s:.1f} s: {error}"
        self._report_timing(clock, late)
        self._report_losses()
        self._report_dropped(assembler, chosen)

    def _usable(self, sensors: Collection[str]) -> dict[str, Source]:
        chosen = {name: s for name, s in self.sources.items() if name in sensors and not s.fault}
        if {"stereo", "depth"} <= chosen.keys():
            del chosen["depth" if self.range_camera == "stereo" else "stereo"]
        if "depth" in chosen:  # Its colour images come with its frames.
            taken = chosen["depth"].roles.keys()
            chosen = {
                n: s for n, s in chosen.items() if n == "depth" or taken.isdisjoint(s.readings)
            }
        self.notes += [
            f"This run does not use the {SENSORS[name]}."
            for name, source in self.sources.items()
            if name not in chosen and not source.fault
        ]
        return chosen

    def _roles(self, chosen: dict[str, Source]) -> dict[str, Role]:
        roles = {topic: role for one in chosen.values() for topic, role in one.roles.items()}
        for topic, role in self._survey.tf_roles.items():
            if role is Role.TF_STATIC or any(source.moves for source in chosen.values()):
                roles[topic] = role
        return roles

    def _report_timing(self, clock: ForwardOnly, late: LateMessages) -> None:
        if notes := clock.notes():
            self.notes += notes
            self._faults["stamps"] = " ".join(notes).removesuffix(".")
        for topic, count in late.moved.items():
            if count > MIN_LATE_SHARE * self._file.counts[topic]:
                self._faults.setdefault(topic, late_fault(late.latest_s[topic]))

    def _report_losses(self) -> None:
        for topic, count in self._file.damaged.items():
            self.notes.append(f"Skipped {count} damaged message(s) on {topic}.")
            text = f"{count} damaged message(s) were skipped. {_COPY_AGAIN}"
            self._faults.setdefault(topic, text)
        for topic, count in self._file.unread.items():
            declared = self._file.counts[topic]
            self._faults[f"index of {topic}"] = (
                f"it declares {declared} messages, but {declared - count} could be read. "
                f"{_COPY_AGAIN}, or reindex it"
            )

    def _report_dropped(self, assembler: SensorAssembler, chosen: dict[str, Source]) -> None:
        obstacles = assembler.waiting_for()
        for sensor, source in chosen.items():
            if not (count := assembler.dropped[sensor]):
                continue
            cause = obstacles.get(sensor, "they were invalid, or had no partner or mount")
            self.notes.append(f"Skipped {count} message(s) of the {SENSORS[sensor]}: {cause}.")
            # The faster of two cameras that pair has frames to spare.
            counts = [self._file.counts[topic] for topic in source.readings]
            if count - (max(counts) - min(counts)) > MAX_LOST_SHARE * sum(counts):
                mend = "" if sensor in obstacles else ". Check the driver and its stamps"
                where = f"{SENSORS[sensor]} on {source.label}"
                self._faults[where] = f"{count} message(s) were skipped: {cause}{mend}"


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
