"""The stereo stage: decides which frames to look at, and what in them."""

from dataclasses import dataclass, field

from salient_slam.core.rate import RateLimit
from salient_slam.core.records import Motion, Observations, Region, StereoFrame
from salient_slam.core.schema import setting
from salient_slam.perception.regions import RegionDescriber
from salient_slam.perception.saliency import EntropySaliency, SaliencySettings
from salient_slam.perception.stereo_matching import matcher_for
from salient_slam.perception.visual_odometry import VisualOdometry

# Frames in between are tracked too when the view would shift by more than this angle.
MAX_FLOW_RAD = 0.08


@dataclass(frozen=True)
class StereoSettings:
    """What is taken from the stereo camera."""

    rate_hz: float = setting(5.0, "How often salient regions are looked for.", 0.1, 60.0, live=True)
    visual_odometry: bool = setting(
        True, "Track corners between frames. Finds wheel slip, and replaces absent wheels."
    )


@dataclass(frozen=True, eq=False)
class StereoOutput:
    """Empty for a frame that was skipped."""

    motion: Motion | None = None
    observations: Observations | None = None
    regions: list[Region] = field(default_factory=list)


class StereoFrontEnd:
    """Stereo frames in; visual motion and described salient regions out."""

    def __init__(self, settings: StereoSettings, saliency: SaliencySettings) -> None:
        self._settings = settings
        self._saliency = EntropySaliency(saliency)
        self._describer = RegionDescriber()
        self._odometry = VisualOdometry()
        self._rate = RateLimit(lambda: settings.rate_hz)

    def process(self, frame: StereoFrame) -> StereoOutput:
        is_due = self._rate.is_due(frame.stamp)
        is_fast = self._odometry.flow_px_s * self._rate.period_s > MAX_FLOW_RAD * frame.rig.fx
        if not (is_due or (is_fast and self._settings.visual_odometry)):
            return StereoOutput()

        stereo = matcher_for(frame)
        motion = None
        if self._settings.visual_odometry:
            motion = self._odometry.process(frame.stamp, frame.mount, stereo)
        if not is_due:
            return StereoOutput(motion)

        self._rate.take(frame.stamp)
        regions = self._saliency.regions(frame.left.pixels)
        rows = self._describer.describe(regions, stereo, self._odometry.bias.evident)
        return StereoOutput(motion, Observations("region", frame.stamp, frame.mount, rows), regions)
