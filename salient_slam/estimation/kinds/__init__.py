"""The kinds of landmark. A new kind is one module with a `View`, and its entries here."""

from salient_slam.estimation.kinds.beacon import Beacon, BeaconView
from salient_slam.estimation.kinds.ceiling import CeilingView
from salient_slam.estimation.kinds.ceiling_features import CeilingLine, Fixture
from salient_slam.estimation.kinds.corner import Corner, CornerView
from salient_slam.estimation.kinds.region import RegionView, SalientRegion
from salient_slam.estimation.kinds.wall import Wall, WallView
from salient_slam.estimation.landmark import Feature, View

VIEWS: dict[str, type[View]] = {
    "region": RegionView,
    "beacon": BeaconView,
    "ceiling": CeilingView,
    "corner": CornerView,
    "wall": WallView,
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
