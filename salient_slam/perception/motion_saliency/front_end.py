"""The voxel map's front end: decides which frames to take, and which of their rays."""

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.maps.voxels import NO_PRIOR, DepthView, VoxelSettings
from salient_slam.core.records import Mount, Odometry, StereoFrame
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.timing.recent_odometry import RecentOdometry
from salient_slam.perception.motion_saliency.budget import rays_within
from salient_slam.perception.motion_saliency.candidates import Candidates, reach_m, spaced
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.potential import GREATEST_PRIOR
from salient_slam.perception.motion_saliency.saliency import clearing_saliency, obstacle_saliency
from salient_slam.perception.motion_saliency.spans import with_spans

# Salient mode works at about these image widths. Stereo needs more, for its depth accuracy.
STEREO_WIDTH_PX, DEPTH_WIDTH_PX = 320, 160
ROW_STEP = 2  # That accuracy lies along the rows, so every other one is searched.
# A voxel needs two sightings, so in a turn views come this far apart, if the rate allows.
TURN_RAD = 0.25
TURNING_RATE_FACTOR = 3
VELOCITY_OVER_S = 0.2
DENSE_RAYS_PER_VOXEL_SIDE = 1.75  # Enough to leave no hole at any angle.
# Depths are clamped to this multiple of the range; such rays still clear all of it.
FAR_RANGES = 2.0


class VoxelFrontEnd:
    """Stereo or depth frames in; now and then a `DepthView` out."""

    def __init__(self, settings: VoxelSettings) -> None:
        self._settings = settings
        self._rate = RateLimit(settings.rate_hz)
        self._turning_rate = RateLimit(TURNING_RATE_FACTOR * settings.rate_hz)
        self._odometry = RecentOdometry()

    def add_odometry(self, odometry: Odometry) -> None:
        """Tell it how the robot moves. Without this it attends as a standing robot does."""
        self._odometry.add(odometry)

    def process(self, frame: StereoFrame, calibrated: Mount | None = None) -> DepthView | None:
        """None for a frame that is skipped, undecoded. Raises InputError for a damaged one.

        The `calibrated` mount tells the ground from obstacles. The view keeps the frame's own.
        """
        if not self._turning_rate.is_due(frame.stamp):
            return None
        velocity = self._velocity_at(frame.stamp)
        is_turning = abs(velocity[2]) * self._rate.period_s > TURN_RAD
        if not (self._rate.is_due(frame.stamp) or is_turning):
            return None

        mount = calibrated or frame.mount
        image = self._measure(frame, mount)
        if self._settings.mode == "dense":
            points, priors = self._all_rays(image)
        else:
            points, priors = self.choose(Candidates.of(image, mount, self._settings), velocity[:2])
        self._rate.take(frame.stamp)
        self._turning_rate.take(frame.stamp)
        disparity_px = frame.rig.fx * frame.rig.baseline_m
        return DepthView(
            frame.stamp, frame.mount, points, priors, image.refined_error_at_1m, disparity_px
        )

    def choose(self, candidates: Candidates, velocity: Array) -> tuple[Array, Array]:
        """The ends and priors of a salient view's rays, at this forward and leftward velocity."""
        saliency = obstacle_saliency(candidates, velocity, self._settings)
        of_clearing = clearing_saliency(candidates, velocity, self._settings)
        return rays_within(self._settings.budget_rays, candidates, saliency, of_clearing)

    def _measure(self, frame: StereoFrame, mount: Mount) -> DepthImage:
        is_stereo = frame.depth is None
        shrink = round(frame.rig.width / (STEREO_WIDTH_PX if is_stereo else DEPTH_WIDTH_PX))
        shrink, row_step = (1, 1) if self._settings.mode == "dense" else (max(shrink, 1), ROW_STEP)
        image = DepthImage.of(frame, shrink, FAR_RANGES * self._settings.range_m, row_step)
        return with_spans(image, mount.base_from_sensor[2, :3]) if is_stereo else image

    def _all_rays(self, image: DepthImage) -> tuple[Array, Array]:
        points = image.points().reshape(3, -1)
        cell_m = self._settings.resolution_m / DENSE_RAYS_PER_VOXEL_SIDE
        points = points[:, spaced(points, image.depth > 0, cell_m)].T
        is_near = points[:, 2] <= reach_m(image, self._settings)
        return points, np.where(is_near, GREATEST_PRIOR, NO_PRIOR)

    def _velocity_at(self, stamp: float) -> Array:
        """Forward, leftward and turning, per second."""
        before, now = self._odometry.at(stamp - VELOCITY_OVER_S), self._odometry.at(stamp)
        if before is None or now is None:
            return np.zeros(3)
        return se2.between(before, now) / VELOCITY_OVER_S
