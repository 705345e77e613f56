"""Top-down matching: search a frame for the landmarks that the filter expects."""

import numpy as np

from salient_slam.core.arrays import Array, Rows, Transform
from salient_slam.core.geometry import se3
from salient_slam.perception.attention.harris_laplace import descriptor_distances
from salient_slam.perception.attention.tracking import sizes_agree
from salient_slam.perception.attention.view import AttentionFrame, unit
from salient_slam.perception.attention.vocus import Roi, vector_distances

# Generous, as in the paper: SIFT removes the false regions.
_MAX_VECTOR_DISTANCE = 5.0
_MAX_DESCRIPTOR_DISTANCE = 0.4
_MAX_DISTANCE_RATIO = 0.8
_GATE_SIGMAS, _MIN_GATE_RAD = 3.0, 0.02
# Top-down regions grow by this share on each side: the corner came from a bottom-up region, which
# may be larger.
_REGION_GROWTH = 0.5


class LoopCloser:
    """Searches for at most `max_targets` landmarks a frame; those that must wait come next."""

    def __init__(self, max_targets: int) -> None:
        self._max_targets = max_targets
        self._turn = 0

    def search(
        self, view: AttentionFrame, expected: Rows, odom_from_camera: Transform
    ) -> dict[int, Roi]:
        """The corners of the view that are expected landmarks, each with its top-down region."""
        if not len(expected) or not len(view.corner_rays):
            return {}
        points = np.column_stack([expected["x"], expected["y"], expected["z"]])
        rays = unit(se3.apply(se3.inverse(odom_from_camera), points))
        gates = np.clip(_GATE_SIGMAS * expected["bearing_sigma"], _MIN_GATE_RAD, np.pi)
        # With no corner inside its gate, a landmark is out of view or cannot be confirmed.
        in_gate = rays @ view.corner_rays.T > np.cos(gates)[:, None]
        visible = np.flatnonzero(in_gate.any(axis=1))
        targets = np.roll(visible, -self._turn)[: self._max_targets]
        self._turn = (self._turn + len(targets)) % max(len(visible), 1)

        found = {}
        for index in targets:
            landmark = expected[index]
            region_of = {
                corner: roi
                for roi in reversed(_matching_regions(view, landmark, rays[index], gates[index]))
                for corner in view.corners_in(roi, _REGION_GROWTH).tolist()
                if in_gate[index, corner]
            }
            corner = _confirm(view, landmark["descriptor"], np.array(list(region_of), int))
            if corner is not None:
                found[corner] = region_of[corner]
        return found


def _matching_regions(
    view: AttentionFrame, landmark: np.void, ray: Array, gate_rad: float
) -> list[Roi]:
    """Top-down regions near the ray that match the landmark's, best first."""
    reach_rad = min(gate_rad + landmark["region_size"].max(), np.pi)
    rois = view.vocus.search(landmark["top_down"], view.cell_rays @ ray > np.cos(reach_rad))
    if not rois:
        return []
    vectors = np.array([roi.vector for roi in rois])
    distances = vector_distances(landmark["top_down"][None], vectors)[0]
    is_match = sizes_agree(landmark["region_size"][None], view.extents(rois).sizes)[0]
    is_match &= distances < _MAX_VECTOR_DISTANCE
    return [rois[index] for index in np.argsort(distances) if is_match[index]]


def _confirm(view: AttentionFrame, descriptor: Array, corners: Array) -> int | None:
    """The one corner that clearly has this descriptor."""
    distances = descriptor_distances(descriptor[None], view.descriptors(corners))[0]
    best, runner_up = np.sort([*distances, np.inf, np.inf])[:2]
    if best < min(_MAX_DESCRIPTOR_DISTANCE, _MAX_DISTANCE_RATIO * runner_up):
        return int(corners[distances.argmin()])
    return None
