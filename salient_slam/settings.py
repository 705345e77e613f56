"""All settings. Each section is declared beside the stage that reads it."""

from dataclasses import dataclass, field

from salient_slam.behaviour.gaze import GazeSettings
from salient_slam.behaviour.search import SearchSettings
from salient_slam.core.calibration_settings import CalibrationSettings
from salient_slam.core.capture import CeilingCameraSettings, StereoCameraSettings
from salient_slam.core.pan_tilt import PtzSettings
from salient_slam.core.robot import Footprint, Mounts
from salient_slam.core.schema import setting
from salient_slam.estimation.calibration.sensors import SelfCalibrationSettings
from salient_slam.estimation.filter.ekf import FilterSettings
from salient_slam.estimation.motion.dead_reckoning import OdometrySettings
from salient_slam.estimation.motion.gyro import ImuSettings
from salient_slam.mapping.grid.stage import GridSettings
from salient_slam.mapping.objects import ObjectMapSettings
from salient_slam.mapping.places import PlacesSettings
from salient_slam.mapping.voxels import VoxelSettings
from salient_slam.perception.attention import AttentionSettings
from salient_slam.perception.ceiling import CeilingSettings
from salient_slam.perception.laser import LaserSettings
from salient_slam.perception.objects import ObjectSettings
from salient_slam.perception.retrieval import RetrievalSettings
from salient_slam.perception.saliency.stage import SaliencySettings
from salient_slam.perception.setup_check import SetupCheckSettings
from salient_slam.perception.stereo.front_end import StereoSettings
from salient_slam.sim.simulation import SimulatorSettings


@dataclass(frozen=True)
class FrameSettings:
    """TF frame names (REP 105), how images pair, and the robot's body in its base frame."""

    map: str = setting("map", "The fixed frame of all results.")
    odom: str = setting(
        "odom",
        "The frame that wheel odometry drifts in. While this is left as it is, and TF "
        "has no such frame above the base, the odometry's own frame_id is used.",
    )
    base: str = setting("base_link", "The frame on the robot whose pose is estimated.")
    max_stereo_skew_s: float = setting(
        0.01,
        "Left and right images pair if their stamps differ by no more. With more skew, a turn "
        "shifts disparities by whole pixels. Keep it under half the time between frames.",
        0.0,
        0.5,
    )
    max_depth_skew_s: float = setting(
        0.017, "The same for colour and depth images: half a frame at 30 Hz.", 0.0, 0.5
    )
    mounts: Mounts = field(default_factory=Mounts)
    footprint: Footprint = field(default_factory=Footprint)


@dataclass(frozen=True)
class TfSettings:
    """How `ekf_slam` publishes `map -> odom`."""

    publish_map_to_odom: bool = setting(
        True, "Turn it off if another node publishes that link. slam/pose goes on.", live=True
    )
    postdate_s: float = setting(
        0.3,
        "It is stamped this far ahead, so that a lookup at a sensor's stamp need not wait. "
        "AMCL calls this transform_tolerance.",
        0.0,
        5.0,
        live=True,
    )


@dataclass(frozen=True)
class SessionSettings:
    """Where and when the nodes save the map. The command line saves into its output folder."""

    save_to: str = setting(
        "session.slam",
        "The file. If it holds a map other than the one loaded, a number is added to the name.",
    )
    save_period_s: float = setting(
        60.0, "Time between saves; with 0, only slam/save_map and shutdown save.", 0.0, 86400.0
    )
    load_from: str = setting("", "The file that slam/load_map loads.", live=True)


@dataclass(frozen=True)
class Settings:
    """The one schema behind ROS parameters, YAML files, `--set` and the parameter reference."""

    autostart: bool = setting(
        True, "ekf_slam activates itself. With false, it waits for a lifecycle manager."
    )
    frames: FrameSettings = field(default_factory=FrameSettings)
    tf: TfSettings = field(default_factory=TfSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    imu: ImuSettings = field(default_factory=ImuSettings)
    self_calibration: SelfCalibrationSettings = field(default_factory=SelfCalibrationSettings)
    setup_check: SetupCheckSettings = field(default_factory=SetupCheckSettings)
    filter: FilterSettings = field(default_factory=FilterSettings)
    stereo: StereoSettings = field(default_factory=StereoSettings)
    saliency: SaliencySettings = field(default_factory=SaliencySettings)
    ceiling: CeilingSettings = field(default_factory=CeilingSettings)
    attention: AttentionSettings = field(default_factory=AttentionSettings)
    retrieval: RetrievalSettings = field(default_factory=RetrievalSettings)
    laser: LaserSettings = field(default_factory=LaserSettings)
    objects: ObjectSettings = field(default_factory=ObjectSettings)
    grid: GridSettings = field(default_factory=GridSettings)
    voxels: VoxelSettings = field(default_factory=VoxelSettings)
    places: PlacesSettings = field(default_factory=PlacesSettings)
    object_map: ObjectMapSettings = field(default_factory=ObjectMapSettings)
    ptz: PtzSettings = field(default_factory=PtzSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    gaze: GazeSettings = field(default_factory=GazeSettings)
    stereo_camera: StereoCameraSettings = field(default_factory=StereoCameraSettings)
    ceiling_camera: CeilingCameraSettings = field(default_factory=CeilingCameraSettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    session: SessionSettings = field(default_factory=SessionSettings)
    simulator: SimulatorSettings = field(default_factory=SimulatorSettings)
