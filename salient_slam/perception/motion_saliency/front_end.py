"""The voxel map's front end: decides which frames to take, and which of their rays."""

import math

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.core.maps.voxels import NO_PRIOR, DepthView, VoxelSettings, one_per_cell
from salient_slam.core.records import Mount, Odometry, StereoFrame
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.timing.recent_odometry import RecentOdometry
from salient_slam.perception.motion_saliency import potential
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.keypoints import matched_keypoints
from salient_slam.perception.motion_saliency.segments import SalientObjects
from salient_slam.perception.motion_saliency.spans import with_spans

# Salient mode works at about these image widths. Stereo needs more, for its depth accuracy.
STEREO_WIDTH_PX, DEPTH_WIDTH_PX = 320, 160
ROW_STEP = 2  # That accuracy lies along the rows, so every other one is searched.
# A voxel needs two sightings, so in a turn views come this far apart, if the rate allows.
TURN_RAD = 0.25
TURNING_RATE_FACTOR = 3
VELOCITY_OVER_S = 0.2
# The camera's lattice lies askew in the map's, so rays one voxel apart would leave holes.
RAYS_PER_VOXEL_SIDE = 1.75
# However much is salient, this share of the budget may go to clearing.
CLEARING_SHARE = 0.2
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
            points, priors = self._salient_rays(image, mount, velocity[:2])
        self._rate.take(frame.stamp)
        self._turning_rate.take(frame.stamp)
        disparity_px = frame.rig.fx * frame.rig.baseline_m
        return DepthView(frame.stamp, frame.mount, points, priors, image.error_at_1m, disparity_px)

    def _measure(self, frame: StereoFrame, mount: Mount) -> DepthImage:
        is_stereo = frame.depth is None
        shrink = round(frame.rig.width / (STEREO_WIDTH_PX if is_stereo else DEPTH_WIDTH_PX))
        shrink, row_step = (1, 1) if self._settings.mode == "dense" else (max(shrink, 1), ROW_STEP)
        image = DepthImage.of(frame, shrink, FAR_RANGES * self._settings.range_m, row_step)
        return with_spans(image, mount.base_from_sensor[2, :3]) if is_stereo else image

    def _all_rays(self, image: DepthImage) -> tuple[Array, Array]:
        points = image.points().reshape(3, -1)
        points = points[:, self._spaced(points, image.depth > 0)].T
        is_near = points[:, 2] <= self._settings.range_m
        return points, np.where(is_near, potential.GREATEST_PRIOR, NO_PRIOR)

    def _salient_rays(
        self, image: DepthImage, mount: Mount, velocity: Array
    ) -> tuple[Array, Array]:
        """Obstacles from the most salient down, then rays to the ground and the distance."""
        settings, depth = self._settings, image.depth
        points = image.points().reshape(3, -1)
        *up, camera_height = mount.base_from_sensor[2].tolist()
        heights = sum((axis * share for axis, share in zip(points, up, strict=True)), camera_height)
        is_obstacle = (heights.reshape(depth.shape) > settings.ground_m) & (depth > 0)
        is_obstacle &= depth <= settings.range_m

        obstacles = self._spaced(points, is_obstacle)
        saliency = self._saliency(image, points, is_obstacle, obstacles, mount, velocity)
        clearing = self._clearing(image, (depth > 0) & ~is_obstacle)

        reserved = min(len(clearing), int(CLEARING_SHARE * settings.budget_rays))
        # In the image's order, which packs better.
        first = np.sort(np.argsort(-saliency, kind="stable")[: settings.budget_rays - reserved])
        count = min(len(clearing), settings.budget_rays - len(first))
        clearing = clearing[np.linspace(0, len(clearing) - 1, count).astype(int)]
        priors = np.append(potential.occupancy_prior(saliency[first]), np.full(count, NO_PRIOR))
        return points[:, np.append(obstacles[first], clearing)].T, priors

    def _saliency(
        self,
        image: DepthImage,
        points: Array,
        is_obstacle: Array,
        pixels: Array,
        mount: Mount,
        velocity: Array,
    ) -> Array:
        """Of the given flat pixels: that of their object, or their own if that is more."""
        if not len(pixels):
            return np.empty(0)
        rows, columns = matched_keypoints(image, self._settings.features)
        keypoints = (rows * image.rig.width + columns)[is_obstacle[rows, columns]]

        # Offsets count from the camera, which is the robot's front for all that it can see.
        turn = mount.base_from_sensor[:3, :3]
        offsets = (turn @ points[:, np.append(keypoints, pixels)]).T
        bearing = math.atan2(turn[1, 2], turn[0, 2])
        gaze = np.array([math.cos(bearing), math.sin(bearing)])
        saliency = potential.attention(offsets, velocity, gaze, self._settings.range_m)
        of_keypoints, own = np.split(saliency, [len(keypoints)])

        objects = SalientObjects(image.left, keypoints, points[:, keypoints].T, of_keypoints)
        return np.asarray(np.maximum(objects.saliency_at(pixels, points[2, pixels]), own))

    def _spaced(self, points: Array, is_wanted: Array) -> Array:
        """Flat indices of wanted pixels, no closer in space than the voxels need."""
        wanted = np.flatnonzero(is_wanted)
        cells_per_m = RAYS_PER_VOXEL_SIDE / self._settings.resolution_m
        return np.asarray(wanted[one_per_cell(points.take(wanted, axis=1) * cells_per_m)])

    def _clearing(self, image: DepthImage, is_wanted: Array) -> Array:
        """Flat indices of wanted pixels whose rays are a voxel apart at the end of the range."""
        step = max(image.rig.fx * self._settings.resolution_m / self._settings.range_m, 1)
        wanted = np.flatnonzero(is_wanted)
        rows, columns = np.divmod(wanted, image.rig.width)
        return np.asarray(wanted[one_per_cell(np.stack([rows, columns, 0 * rows]) / step)])

    def _velocity_at(self, stamp: float) -> Array:
        """Forward, leftward and turning, per second."""
        before, now = self._odometry.at(stamp - VELOCITY_OVER_S), self._odometry.at(stamp)
        if before is None or now is None:
            return np.zeros(3)
        return se2.between(before, now) / VELOCITY_OVER_S
