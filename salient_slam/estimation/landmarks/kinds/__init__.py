"""The kinds of landmark. A new kind is one module with a `FrameModel`, and its entries here."""

from salient_slam.estimation.landmarks.kinds.beacon import Beacon, BeaconFrameModel
from salient_slam.estimation.landmarks.kinds.ceiling import CeilingFrameModel
from salient_slam.estimation.landmarks.kinds.ceiling_features import CeilingLine, Fixture
from salient_slam.estimation.landmarks.kinds.corner import Corner, CornerFrameModel
from salient_slam.estimation.landmarks.kinds.region import RegionFrameModel, SalientRegion
from salient_slam.estimation.landmarks.kinds.wall import Wall, WallFrameModel
from salient_slam.estimation.landmarks.landmark import Feature, FrameModel

FRAME_MODELS: dict[str, type[FrameModel]] = {
    "region": RegionFrameModel,
    "beacon": BeaconFrameModel,
    "ceiling": CeilingFrameModel,
    "corner": CornerFrameModel,
    "wall": WallFrameModel,
}
"""By kind of observation."""

FEATURES: dict[type[Feature], str] = {
    SalientRegion: "region",
    Beacon: "beacon",
    Fixture: "ceiling",
    CeilingLine: "ceiling",
    Corner: "corner",
    Wall: "wall",
}
"""Each is a dataclass of numbers and arrays, and is saved field by field."""
