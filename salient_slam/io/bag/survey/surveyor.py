"""What the search for each sensor shares: the bag's TF tree, and trials on first messages."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from salient_slam.core.arrays import Transform
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import FrameTree
from salient_slam.core.records import Odometry
from salient_slam.io.bag.recording import TF_TYPE, Recording
from salient_slam.io.bag.survey.choices import Choices
from salient_slam.io.bag.survey.sources import Source, Survey
from salient_slam.io.diagnostics.camera_checks import image_fault
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

TF_SURVEY_S = 10.0
"""How much of /tf is read ahead to learn the tree. Slow publishers repeat within this."""
TRIAL_MESSAGES = 100
"""A sensor that gives no record from this many messages is set up wrongly."""

GROUND_TRUTH = re.compile(r"truth|(^|[/_])(gt|mocap|vicon|optitrack|p3d)($|[/_])", re.IGNORECASE)
CAMERA = re.compile("cam|oak|zed|realsense|d4[0-9]5|t265", re.IGNORECASE)


class Surveyor:
    def __init__(self, bag: Recording, frames: FrameSettings, choices: Choices) -> None:
        self.bag, self._choices = bag, choices
        chosen = {topic for topics in choices.values() for topic in topics}
        self.survey = Survey(frames, self._tf_roles(), chosen=chosen)
        for topic, role in self.survey.tf_roles.items():
            if first := bag.first(topic):
                stop_s = first.time_s + TF_SURVEY_S if role is Role.TF else None
                # Streaming meets the same damage, and reports it.
                with suppress(InputError):
                    self.survey.primer += bag.messages([topic], stop_s=stop_s)
        self.tree: FrameTree = self.survey.assembler([]).tree

    def chosen(self, role: Role) -> list[str]:
        """The topics that the user named for a role."""
        return list(self._choices.get(role, ()))

    def pose_of(self, frame: str) -> Transform | None:
        """In the base frame, if TF or the settings give it."""
        with suppress(InputError):
            return self.tree.lookup(self.survey.frames.base, frame, 0.0)
        return None

    def frame_on(self, topic: str) -> str:
        first = self.bag.first(topic)
        return messages.frame_of(first.content) if first else ""

    def tried(self, roles: dict[str, Role]) -> Source:
        """Run a sensor's first messages through an assembler to see whether it works."""
        assembler, base = self.survey.assembler([Source(roles)]), self.survey.frames.base
        readings = Source(roles).readings
        firsts = filter(None, map(self.bag.first, readings))
        all_running_s = max((first.time_s for first in firsts), default=0.0)
        works = None
        with suppress(InputError):
            for message in islice(self.bag.messages(readings, all_running_s), TRIAL_MESSAGES):
                for record in assembler.add(roles[message.topic], message.content):
                    if isinstance(record, Odometry):
                        frame = messages.link_from_odometry(message.content).child or base
                    else:
                        frame = record.mount.frame
                    moves = not assembler.tree.is_fixed(base, frame)
                    works = works or Source(roles, moves, image_fault(record), assembler.warnings())
                # Only a pair needs more than one record: its images must show which is left.
                is_open = Role.LEFT_IMAGE in roles.values() and not assembler.swap.is_cleared
                if works and (works.fault or not is_open):
                    return works
        if works:
            return replace(works, fault=assembler.swap.fault)
        return Source(roles, True, next(iter(assembler.waiting_for().values()), None))

    def _tf_roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {}
        topics = self.bag.topics_of(TF_TYPE)
        for role in (Role.TF, Role.TF_STATIC):
            named = [topic for topic in topics if last_word(topic) == role.value]
            roles |= dict.fromkeys(self.chosen(role) or named, role)
        return roles | {t: Role.TF for t in self.chosen(Role.ODOMETRY) if t in topics}


def last_word(name: str) -> str:
    return name.rpartition("/")[2]
