"""Finds the faults of a bag's set-up, from a few short stretches of it."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from salient_slam.core.errors import InputError
from salient_slam.io.bag.file import BagFile
from salient_slam.io.bag.late_messages import HORIZON_S
from salient_slam.io.bag.survey import survey_bag
from salient_slam.io.bag.survey.choices import Choices
from salient_slam.io.bag.survey.sources import SENSORS, Source, Survey
from salient_slam.io.diagnostics.bag_clocks import BagClocks
from salient_slam.io.diagnostics.stream_checks import (
    CLOCK_TOLERANCE_S,
    SILENCE_S,
    StreamWatch,
    clock_fault,
    late_fault,
    qos_fault,
    similar_topics,
)
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

STRETCHES = 6
STRETCH_S = SILENCE_S
MIN_EXPECTED = 5
"""A topic is silent in a stretch only if its mean rate would have put this many messages there."""
_SENSOR_TYPES = ("Odometry", "LaserScan", "Image", "CompressedImage", "CameraInfo")
_MOVERS = ("odometry", "stereo", "depth", "laser")


@dataclass(frozen=True)
class Examination:
    found: list[str]
    """A sentence on each sensor that works, and on what was passed over."""
    faults: dict[str, str]
    """By where: the cause and the mend."""


def examine_bag(path: Path, frames: FrameSettings, choices: Choices | None = None) -> Examination:
    """Raises InputError if it is no bag."""
    with closing(BagFile(path)) as bag:
        survey = survey_bag(bag, frames, choices)
        faults = faults_of(bag, survey, BagClocks(bag, survey))
    sound = [
        f"The {SENSORS[sensor]} on {source.label} works."
        for sensor, source in survey.sources.items()
        if not (source.fault or source.warnings) and faults.keys().isdisjoint(source.roles)
    ]
    if "odometry" not in survey.sources:
        sound.append("There is no wheel odometry, so motion must come from a camera or a laser.")
    return Examination(sound + survey.notes, faults)


def faults_of(bag: BagFile, survey: Survey, clocks: BagClocks) -> dict[str, str]:
    """By where: the cause and the mend."""
    faults = bag.damage | dict(_absent(bag, survey)) | survey.warnings
    faults |= _Sampler(bag, survey, clocks).faults()
    for sensor, source in survey.sources.items():
        if source.fault:
            faults[f"{SENSORS[sensor]} on {source.label}"] = source.fault
    return faults


def _absent(bag: BagFile, survey: Survey) -> Iterator[tuple[str, str]]:
    """Topics that should have messages and have none."""
    used = {topic for source in survey.sources.values() for topic in source.roles}
    beside = {topic.removesuffix("/compressed").rpartition("/")[0] for topic in used}
    for topic, kind in bag.empty.items():
        name = kind.rpartition("/")[2]
        # `ros2 bag record -a` lists idle copies of a sensor's topics, which are no loss.
        is_spare = (
            topic.startswith(tuple(f"{namespace}/" for namespace in beside if namespace))
            if "Image" in name or name == "CameraInfo"
            else any(bag.types[other] == kind for other in used)
        )
        if name in _SENSOR_TYPES and not is_spare:
            cause = "it is silent: it was recorded, but no message came. Check its driver"
            if bag.always_offered(topic, "reliability", "BEST_EFFORT"):
                cause += ". Or else a " + qos_fault("reliability", "the driver", "the recorder")
            yield topic, cause + similar_topics(topic, kind, bag.types)

    for topic in bag.topics_of("sensor_msgs/msg/CameraInfo"):
        namespace = topic.rpartition("/")[0]
        listed = (*bag.types, *bag.empty)
        if topic not in used and not any(t != topic and t.startswith(namespace) for t in listed):
            images = f"{namespace}/image_raw"
            cause = f"it is silent: the bag has {topic} but no images beside it. Record them too"
            yield images, cause + similar_topics(images, "Image", bag.types)

    for topic, role in survey.tf_roles.items():
        if role is Role.TF_STATIC and bag.always_offered(topic, "durability", "VOLATILE"):
            yield topic, qos_fault("durability", "its playback", "every TF listener")

    if survey.sources.keys().isdisjoint(_MOVERS):
        cause = (
            "it is silent, and no stereo camera or laser gives the robot's motion instead. "
            "Record nav_msgs/Odometry, or /tf with odom -> base. "
            f"The bag's topics are {', '.join(sorted(bag.types))}"
        )
        yield "/odom", cause + similar_topics("/odom", "Odometry", bag.types)


class _Sampler:
    """Watches the sensors' stamps in stretches that are spread over the bag."""

    def __init__(self, bag: BagFile, survey: Survey, clocks: BagClocks) -> None:
        self._bag, self._clocks = bag, clocks
        self._sources = [
            one for one in survey.sources.values() if Role.TF not in one.roles.values()
        ]
        self._watches = {topic: StreamWatch() for one in self._sources for topic in one.roles}
        self._faults: dict[str, str] = {}

    def faults(self) -> dict[str, str]:
        count = min(math.ceil(self._bag.duration_s / STRETCH_S), STRETCHES) if self._watches else 0
        length_s = min(STRETCH_S, self._bag.duration_s / max(count, 1))
        self._bag.damaged.clear()
        for start_s in np.linspace(0, self._bag.duration_s - length_s, count).tolist():
            try:
                heard = self._listen(start_s, start_s + length_s)
            except InputError as error:
                self._faults.setdefault(f"after {start_s:.0f} s", str(error))
                continue
            for source in self._sources:
                self._judge(source, heard, start_s, length_s)
        for topic, damaged in self._bag.damaged.items():
            text = f"{damaged} of the messages sampled are damaged, and a run skips those"
            self._faults.setdefault(topic, f"{text}. Copy or record the bag again")
        return self._faults

    def _listen(self, start_s: float, stop_s: float) -> Counter[str]:
        heard: Counter[str] = Counter()
        for watch in self._watches.values():
            watch.skip()
        for topic, time_s, content in self._bag.messages(self._watches, start_s, stop_s):
            self._watches[topic].hear(messages.stamp_of(content), time_s)
            heard[topic] += 1
        return heard

    def _judge(self, source: Source, heard: Counter[str], start_s: float, length_s: float) -> None:
        # The recorder's own clock does not matter, so the first sensor's is the reference.
        reference = self._sources[0].readings[0]
        is_sound = heard[reference] and not self._watches[reference].fault()
        reference_age_s = self._watches[reference].age_s if is_sound else None
        for topic in source.readings:
            watch, info = self._watches[topic], source.info_of(topic)
            expected = self._bag.counts[topic] * length_s / self._bag.duration_s
            if watch.age_s is None:
                continue  # It has not started yet.
            fault = watch.fault(self._watches[info] if info else None)
            # When all are silent, the drivers were merely stopped before the recorder.
            if heard and not heard[topic] and expected >= MIN_EXPECTED:
                fault = (
                    f"it is silent from {start_s:.0f} to {start_s + length_s:.0f} s at least: "
                    "its messages have stopped. Check its driver, cable and power"
                )
            elif not fault and heard[topic] and reference_age_s is not None:
                self._compare_clocks(topic, reference, watch.age_s - reference_age_s)
            if fault:
                self._faults.setdefault(topic, fault)

    def _compare_clocks(self, topic: str, reference: str, behind_s: float) -> None:
        if {topic, reference} <= self._clocks.leads_s.keys() and abs(behind_s) < HORIZON_S:
            if abs(behind_s) > CLOCK_TOLERANCE_S:
                late = topic if behind_s > 0 else reference
                self._faults.setdefault(late, late_fault(abs(behind_s)))
        elif fault := clock_fault(behind_s, f"those of {reference}"):
            self._faults.setdefault(topic, fault)
