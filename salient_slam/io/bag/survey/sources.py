"""What a survey finds: the topics of each sensor, and what is needed to read them."""

from dataclasses import dataclass, field

from salient_slam.core.geometry.frames import Link
from salient_slam.io.bag.recording import Message
from salient_slam.io.cameras.frames import DepthSetup
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors.assembler import SensorAssembler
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


@dataclass(frozen=True)
class Source:
    """The topics of one sensor, or of all the lasers."""

    roles: dict[str, Role]
    moves: bool = False
    """Whether it needs /tf as well as /tf_static."""
    fault: str | None = None
    """Why it gives no records."""
    warnings: dict[str, str] = field(default_factory=dict)
    """By where: its faults that are worked around."""
    is_dispensable: bool = False
    """Whether its fault lets a run go on, if there is another sensor."""

    @property
    def readings(self) -> list[str]:
        """Its topics other than CameraInfo."""
        return [topic for topic, role in self.roles.items() if not role.name.endswith("_INFO")]

    def info_of(self, images: str) -> str | None:
        """The CameraInfo topic that goes with one of its readings."""
        info = self.roles[images].info
        return next((topic for topic, role in self.roles.items() if role is info), None)

    @property
    def label(self) -> str:
        return " and ".join(self.readings)

    @property
    def raw_stereo(self) -> bool:
        return any(r is Role.LEFT_IMAGE and is_raw_topic(t) for t, r in self.roles.items())

    def is_rectified(self, images: Role) -> bool:
        return any(r is images and not is_raw_topic(t) for t, r in self.roles.items())

    @property
    def depth_setup(self) -> DepthSetup:
        raw = {role: is_raw_topic(topic) for topic, role in self.roles.items()}
        depth, colour = Role.DEPTH_IMAGE, Role.COLOUR_IMAGE
        return DepthSetup(raw.get(depth, False), raw.get(colour, False), colour in raw)


@dataclass
class Survey:
    """What a bag holds. `sources` is keyed as `SENSORS` is."""

    frames: FrameSettings
    tf_roles: dict[str, Role]
    primer: list[Message] = field(default_factory=list)
    """TF and calibration, read ahead so that no record has to wait for them."""
    stand_ins: list[Link] = field(default_factory=list)
    """Static links that the bag lacks."""
    sources: dict[str, Source] = field(default_factory=dict)
    range_camera: str = "stereo"
    """Which to read of a stereo pair and a depth camera."""
    chosen: set[str] = field(default_factory=set)
    """The topics that the user named."""
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    """By where: what looks like a fault, but does not keep a sensor from being used."""

    def assembler(self, sources: list[Source]) -> SensorAssembler:
        """An assembler for these sensors that already knows their mounts and calibration."""
        together = Source({t: role for source in sources for t, role in source.roles.items()})
        assembler = SensorAssembler(self.frames)
        assembler.mounts.patience_s = 0.0
        assembler.cameras.raw_stereo = together.raw_stereo
        assembler.cameras.rectified_forward = together.is_rectified(Role.FORWARD_IMAGE)
        assembler.cameras.rectified_ceiling = together.is_rectified(Role.CEILING_IMAGE)
        assembler.cameras.depth_setup = together.depth_setup
        for link in self.stand_ins:
            assembler.tree.add(link, static=True)
        primed = together.roles | self.tf_roles
        for topic, _, content in self.primer:
            if topic in primed:
                assembler.add(primed[topic], content)
        assembler.odometry_from_tf = Role.TF in together.roles.values()
        return assembler

    def choose(self, sensor: str, candidates: list[Source]) -> None:
        """Take the first candidate that works, or else the first, so that its fault is reported."""
        if candidates:
            best = min(candidates, key=lambda source: source.fault is not None)
            self.take(sensor, best, [source.label for source in candidates if source is not best])

    def take(self, sensor: str, source: Source, passed_over: list[str]) -> None:
        self.sources[sensor] = source
        self.warnings |= source.warnings
        if passed_over:
            others = ", ".join(passed_over)
            self.notes.append(f"Took {source.label} for {sensor} rather than {others}.")

    def works(self, sensor: str) -> bool:
        return sensor in self.sources and not self.sources[sensor].fault
