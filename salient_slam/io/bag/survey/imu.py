"""Finds the IMU of a bag."""

from contextlib import suppress
from itertools import islice

from salient_slam.core.errors import InputError
from salient_slam.core.records import Imu
from salient_slam.io.bag.survey.choices import IMU_TYPE
from salient_slam.io.bag.survey.sources import Source
from salient_slam.io.bag.survey.surveyor import CAMERA, GROUND_TRUTH, Surveyor
from salient_slam.io.sensors.roles import Role

TRIAL_MESSAGES = 3000
"""A simulated gyro reads zero until the robot first turns."""


def find_imu(surveyor: Surveyor) -> None:
    topics = [t for t in surveyor.bag.topics_of(IMU_TYPE) if not GROUND_TRUTH.search(t)]
    split = {t: twin for t in topics if t != (twin := t.replace("gyro", "accel")) in topics}
    accelerometers = surveyor.chosen(Role.ACCELEROMETER)
    gyros = [topic for topic in topics if topic not in (*split.values(), *accelerometers)]
    trials = []
    for topic in surveyor.chosen(Role.IMU) or gyros:
        beside = accelerometers or ([split[topic]] if topic in split else [])
        roles = {topic: Role.IMU} | {one: Role.ACCELEROMETER for one in beside if one != topic}
        trials.append(_tried(surveyor, roles))
    trials.sort(key=lambda trial: _rank(*trial))
    surveyor.survey.choose("imu", [source for source, _ in trials])
    if trials and (reading := trials[0][1]) and not reading.is_mounted:
        note = f"TF does not place the IMU's frame '{reading.mount.frame}' on the robot."
        surveyor.survey.notes.append(note)


def _tried(surveyor: Surveyor, roles: dict[str, Role]) -> tuple[Source, Imu | None]:
    """Also gives its first reading."""
    assembler, base = surveyor.survey.assembler([Source(roles)]), surveyor.survey.frames.base
    with suppress(InputError):
        for message in islice(surveyor.bag.messages(list(roles)), TRIAL_MESSAGES):
            for imu in assembler.add(roles[message.topic], message.content):
                assert isinstance(imu, Imu)
                moves = imu.is_mounted and not assembler.tree.is_fixed(base, imu.mount.frame)
                return Source(roles, moves), imu
    return Source(roles, fault=assembler.waiting_for().get("imu", "it has no messages")), None


def _rank(source: Source, reading: Imu | None) -> tuple[int, ...]:
    """Lowest for a complete IMU that is fixed to the base. A camera's may turn with a head.

    By REP 145, imu/data and imu/data_raw differ only in the orientation, which is not used.
    """
    topic = source.readings[0]
    return (
        reading is None,
        not (reading and reading.is_mounted),
        source.moves,
        not (reading and reading.linear_acceleration.any()),
        bool(CAMERA.search(topic)),
        len(source.roles),
        len(topic),
    )
