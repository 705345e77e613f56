"""Bottom-up matching: which regions and corners of a frame continue which landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.observations.corners import FEATURE_VALUES
from salient_slam.perception.attention.harris_laplace import descriptor_distances
from salient_slam.perception.attention.tracker import FeatureTrack, Tracker
from salient_slam.perception.attention.view import AttentionFrame
from salient_slam.perception.attention.vocus import Roi, vector_distances

# How far from its predicted place a feature may be, by the wheels and without them.
_GATE_RAD, _NO_ODOMETRY_GATE_RAD = 0.025, 0.25
# If fewer than this share of the corners are where the wheels say, the wheels may have slipped.
_TRACKED_SHARE, _SLIP_GATE_RAD = 0.25, 0.12
_MAX_VECTOR_DISTANCE = 3.0
_MAX_DESCRIPTOR_DISTANCE = 0.35
# The paper's 10 pixels. A large region, or one that is approached, changes by more.
_SIZE_SLACK_RAD, _SIZE_RATIO = 0.035, 2.0
# Corners closer than this tell the filter the same thing twice.
_SPACING_RAD = 0.045
# SIFT is computed for the strongest corners of each region, and those nearest to each prediction.
_CANDIDATES_PER_REGION, _NEAREST_CORNERS = 10, 4


@dataclass(frozen=True, eq=False)
class TrackedCorner:
    """A corner of this frame that has a track."""

    corner: int
    region: Roi
    landmark: FeatureTrack


class FeatureTracker:
    """Keeps the paper's ROI landmarks and Harris landmarks."""

    def __init__(self, max_corners: int) -> None:
        self._max_corners = max_corners
        self._regions, self._corners = Tracker(), Tracker()

    def track(
        self, view: AttentionFrame, rois: Sequence[Roi], odom_from_camera: Transform | None
    ) -> list[TrackedCorner]:
        """Take the next frame. Without a pose, features are sought near where they were."""
        gate_rad = _NO_ODOMETRY_GATE_RAD if odom_from_camera is None else _GATE_RAD
        for tracker in (self._regions, self._corners):
            tracker.advance(np.eye(4) if odom_from_camera is None else odom_from_camera)
        regions = self._match_regions(view, rois, gate_rad)
        region_of = _candidates(view, rois)
        seen = self._match_corners(view, np.array(list(region_of), int), gate_rad)

        targets: dict[int, Roi] = {}
        for corner in seen.keys() & region_of.keys():
            region = region_of[corner]
            if region not in targets:
                targets[region] = view.vocus.as_target(rois[region])
            seen[corner].region = targets[region]
        for region in (index for index, landmark in regions.items() if landmark.is_long):
            for corner in seen.keys() & view.corners_in(rois[region]).tolist():
                seen[corner].is_attended = True
        return [
            TrackedCorner(corner, landmark.region, landmark)
            for corner, landmark in seen.items()
            if landmark.region
        ]

    def _match_regions(
        self, view: AttentionFrame, rois: Sequence[Roi], gate_rad: float
    ) -> dict[int, FeatureTrack]:
        tracker, extents = self._regions, view.extents(rois)
        vectors = np.reshape([roi.vector for roi in rois], (-1, FEATURE_VALUES))
        descriptors = np.column_stack([vectors, extents.sizes])
        known = np.reshape(
            [one.descriptor for one in tracker.landmarks], (-1, descriptors.shape[1])
        )
        distances = vector_distances(known[:, :FEATURE_VALUES], vectors)
        is_possible = (
            (distances < _MAX_VECTOR_DISTANCE)
            & (tracker.residuals(extents.rays) < gate_rad + extents.sizes.max(axis=1) / 2)
            & sizes_agree(known[:, FEATURE_VALUES:], extents.sizes)
        )
        matched = tracker.match(extents.rays, descriptors, np.where(is_possible, distances, np.inf))
        for index in sorted(set(range(len(rois))) - set(matched)):
            tracker.start(extents.rays[index], descriptors[index])
        return matched

    def _match_corners(
        self, view: AttentionFrame, salient: Array, gate_rad: float
    ) -> dict[int, FeatureTrack]:
        """By corner. Regions come and go, so a corner need be salient only to start a landmark."""
        tracker = self._corners
        residuals = tracker.residuals(view.corner_rays)
        nearest = np.argsort(residuals, axis=1)[:, :_NEAREST_CORNERS]
        known = np.reshape([one.descriptor for one in tracker.landmarks], (-1, 128))
        for gate in (gate_rad, max(gate_rad, _SLIP_GATE_RAD)):
            corners = np.union1d(salient, nearest[np.take_along_axis(residuals, nearest, 1) < gate])
            rays, descriptors = view.corner_rays[corners], view.descriptors(corners)
            distances = descriptor_distances(known, descriptors)
            is_possible = (distances < _MAX_DESCRIPTOR_DISTANCE) & (residuals[:, corners] < gate)
            if is_possible.any(axis=1).sum() >= _TRACKED_SHARE * len(known):
                break
        seen = tracker.match(rays, descriptors, np.where(is_possible, distances, np.inf))

        is_near = rays @ rays.T > np.cos(_SPACING_RAD)
        is_crowded = is_near[list(seen)].any(axis=0)
        for index in np.searchsorted(corners, salient).tolist():
            if len(seen) < self._max_corners and not is_crowded[index]:
                seen[index] = tracker.start(rays[index], descriptors[index])
                is_crowded |= is_near[index]
        return {int(corners[index]): landmark for index, landmark in seen.items()}


def sizes_agree(first: Array, second: Array) -> Array:
    """(n, m): whether regions of these widths and heights, in rad, may be the same."""
    small, large = np.minimum(first[:, None], second), np.maximum(first[:, None], second)
    return np.asarray((large <= _SIZE_RATIO * small + _SIZE_SLACK_RAD).all(axis=2))


def _candidates(view: AttentionFrame, rois: Sequence[Roi]) -> dict[int, int]:
    """The region of each corner worth describing. The regions take turns, to spread them."""
    ranked = (view.corners_in(roi)[:_CANDIDATES_PER_REGION].tolist() for roi in rois)
    region_of: dict[int, int] = {}
    for turn in zip_longest(*ranked):
        for region, corner in enumerate(turn):
            if corner is not None:
                region_of.setdefault(corner, region)
    return region_of
