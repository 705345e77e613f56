"""The kinds of landmark. A new kind is one module with a `View`, and one entry here."""

from salient_slam.estimation.kinds.beacon import BeaconView
from salient_slam.estimation.kinds.ceiling import CeilingView
from salient_slam.estimation.kinds.region import RegionView
from salient_slam.estimation.landmark import View

VIEWS: dict[str, type[View]] = {"region": RegionView, "beacon": BeaconView, "ceiling": CeilingView}
