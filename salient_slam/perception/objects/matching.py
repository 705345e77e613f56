"""SIFT matches between a view and an image, and the placements of the view that they agree on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.objects.pixels import Box, as_grey, resized
from salient_slam.perception.objects.view import ObjectView

MIN_INLIERS = 5
_VIEW_KEYPOINTS = 250
_PIXELS_PER_KEYPOINT = 120
# Half of OpenCV's default: an object's print is often faint beside its background.
_CONTRAST_THRESHOLD = 0.02
_MAX_GAIN = 4.0
# Lenient, as geometry and the comparison of appearance follow.
_RATIO = 0.85
_MIN_SIMILARITY = 0.85
_MAX_MATCHES = 80
# How far matches of one object may differ in log scale and turn (rad), and in predicted place
# as a share of their distance. This leaves room for a slanted view.
_POSE_SPREAD, _PLACE_SPREAD = 0.55, 0.35
_MIN_GROUP = 3
_TOLERANCE_PX, _TOLERANCE_SHARE = 2.0, 0.02
_MAX_STRETCH = 3.0
_HOMOGRAPHY_INLIERS = 12
# Between the depths of a view's nearest and furthest corners.
_MAX_DEPTH_RATIO = 1.6


@dataclass(frozen=True, eq=False)
class Keypoints:
    """Positions are x + iy, so that turning and scaling them is a product."""

    places: Array
    frames: Array
    """Size times exp(i angle)."""
    descriptors: Array
    """RootSIFT: the dot product is the similarity."""

    def __getitem__(self, chosen: Array) -> "Keypoints":
        return Keypoints(self.places[chosen], self.frames[chosen], self.descriptors[chosen])

    def __len__(self) -> int:
        return len(self.places)

    @property
    def pixels(self) -> Array:
        return _xy(self.places)

    def within(self, low: Array, high: Array) -> "Keypoints":
        x, y = self.places.real, self.places.imag
        return self[np.flatnonzero((low[0] < x) & (x < high[0]) & (low[1] < y) & (y < high[1]))]


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a view may lie in the image."""

    view: ObjectView
    image_from_view: Array
    inliers: Array
    """(n, 2) pixels of the image."""


class Template:
    """A view with its keypoints."""

    def __init__(self, view: ObjectView) -> None:
        self.view = view
        mask = view.mask.astype(np.uint8)
        self.keypoints = _sift(as_grey(view.bgr), mask, _VIEW_KEYPOINTS)
        depth = cv2.distanceTransform(np.pad(mask, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
        places = np.unique(self.keypoints.places, return_index=True)[1]
        x, y = _xy(self.keypoints.places[places]).astype(int).T
        self.inner_keypoints = int((depth[y, x] > abs(self.keypoints.frames[places])).sum())
        """How many are due to the surface and not to the outline."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Matches with one view that roughly agree on its pose."""

    template: Template
    seen: Keypoints
    known: Keypoints
    support: float


def keypoints_in(bgr: Image, box: Box, scale: float) -> Keypoints:
    """Of a part of the image, resized by `scale`; in the pixels of the whole."""
    x0, y0, x1, y1 = box
    crop = resized(as_grey(bgr[y0:y1, x0:x1]), scale)
    found = _sift(crop, None, crop.size // _PIXELS_PER_KEYPOINT + 1)
    pixels = (found.pixels + 0.5) * (x1 - x0, y1 - y0) / crop.shape[::-1] - 0.5 + (x0, y0)
    return Keypoints(pixels @ (1, 1j), found.frames / scale, found.descriptors)


def hypotheses(templates: Sequence[Template], seen: Keypoints) -> list[Hypothesis]:
    """The best supported first.

    Each keypoint of the image picks its own match in each view, so neither two views nor two
    objects of a kind spoil each other's ratio test.
    """
    found = []
    for template in templates:
        if min(len(template.keypoints), len(seen)) >= MIN_INLIERS:
            here, there, margins = _match(seen, template.keypoints)
            matched, known = seen[here], template.keypoints[there]
            for group in _consistent_groups(matched, known):
                # Lines of text match one keypoint many times over.
                once = np.unique(known.places[group], return_index=True)[1]
                support = float(np.sqrt(margins[group][once]).sum())
                found.append(Hypothesis(template, matched[group], known[group], support))
    return sorted(found, key=lambda each: -each.support)


def place(hypothesis: Hypothesis, seen: Keypoints) -> Placement | None:
    """Fit the matches, gather all of `seen` that the fit explains, and fit again."""
    view, known = hypothesis.template.view, hypothesis.template.keypoints
    shape = view.bgra.shape
    pose = np.mean(hypothesis.seen.frames / hypothesis.known.frames)
    tolerance = _TOLERANCE_PX + _TOLERANCE_SHARE * abs(pose) * max(shape[:2])
    rough = _transform(hypothesis.known.pixels, hypothesis.seen.pixels, tolerance, shape)
    if rough is None:
        return None

    pixels = transformed(rough, known.pixels)
    seen = seen.within(pixels.min(axis=0) - tolerance, pixels.max(axis=0) + tolerance)
    here, there = np.divmod(
        np.flatnonzero(seen.descriptors @ known.descriptors.T > _MIN_SIMILARITY), len(known)
    )
    expected = pixels @ (1, 1j)
    near = np.abs(seen.places[here] - expected[there]) < tolerance
    here, there = here[near], there[near]
    alike = np.abs(np.log(seen.frames[here] / known.frames[there] / pose)) < _POSE_SPREAD
    pairs = np.array([seen.places[here[alike]], known.places[there[alike]]])
    # SIFT repeats a keypoint for each of its orientations; it is evidence only once.
    for side in (0, 1):
        pairs = pairs[:, np.unique(pairs[side], return_index=True)[1]]
    if pairs.shape[1] < MIN_INLIERS:
        return None
    in_image, in_view = map(_xy, pairs)
    fine = _transform(in_view, in_image, tolerance, shape)
    return None if fine is None else Placement(view, fine, in_image)


def transformed(homography: Array, points: Array) -> Array:
    return cv2.perspectiveTransform(points.astype(float)[None], homography).reshape(-1, 2)


def _sift(grey: Image, mask: Array | None, count: int) -> Keypoints:
    darkest, brightest, _, _ = cv2.minMaxLoc(grey)
    gain = min(255 / max(brightest - darkest, 1), _MAX_GAIN)
    stretched = cv2.convertScaleAbs(grey, alpha=gain, beta=-gain * darkest)
    sift = cv2.SIFT.create(count, contrastThreshold=_CONTRAST_THRESHOLD)
    found, descriptors = sift.detectAndCompute(stretched, mask)
    if not found:
        return Keypoints(np.empty(0, complex), np.empty(0, complex), np.empty((0, 128), np.float32))
    x, y, size, angle = np.array([(*each.pt, each.size, each.angle) for each in found]).T
    roots = np.sqrt(descriptors / np.maximum(descriptors.sum(axis=1, keepdims=True), 1))
    return Keypoints(x + 1j * y, size * np.exp(1j * np.radians(angle)), roots)


def _xy(places: Array) -> Array:
    return np.column_stack([places.real, places.imag])


def _match(seen: Keypoints, known: Keypoints) -> tuple[Array, Array, Array]:
    """The indices of the pairs that pass the ratio test, best first, and by how much they do."""
    similarity = seen.descriptors @ known.descriptors.T
    rows, columns = np.arange(len(similarity)), similarity.argmax(axis=1)
    best = similarity[rows, columns]
    similarity[rows, columns] = 0
    second = similarity[rows, similarity.argmax(axis=1)]  # Several times as fast as max.
    margins = _RATIO**2 - (1 - best) / (1 - second).clip(1e-6)
    passed = np.flatnonzero((margins > 0) & (best > _MIN_SIMILARITY))
    passed = passed[np.argsort(-margins[passed], kind="stable")[:_MAX_MATCHES]]
    return rows[passed], columns[passed], margins[passed]


def _consistent_groups(seen: Keypoints, known: Keypoints) -> Iterator[Array]:
    """One match fixes place, turn and scale; its group is the matches that this predicts."""
    if len(seen) < _MIN_GROUP:
        return
    poses = seen.frames / known.frames
    log_poses = np.log(np.abs(poses)).astype(np.float32), np.angle(poses).astype(np.float32)
    scales, turns = (np.abs(each - each[:, None]) for each in log_poses)
    predicted = poses[:, None] * (known.places - known.places[:, None])
    misses = np.abs(seen.places - seen.places[:, None] - predicted)
    agree = (
        (scales < _POSE_SPREAD)
        & (np.minimum(turns, 2 * np.pi - turns) < _POSE_SPREAD)
        & (misses < _PLACE_SPREAD * np.abs(predicted) + _TOLERANCE_PX)
    )
    while (support := agree.sum(axis=1)).max() >= _MIN_GROUP:
        group = np.flatnonzero(agree[support.argmax()])
        yield group
        agree[group] = agree[:, group] = False


def _transform(
    source: Array, target: Array, tolerance: float, shape: tuple[int, ...]
) -> Array | None:
    """The most general of homography, affinity and similarity that the matches can fix."""
    corners = np.array([[0, 0, 1], [shape[1], 0, 1], [0, shape[0], 1], [shape[1], shape[0], 1]])
    if len(source) >= _HOMOGRAPHY_INLIERS:
        homography, _ = cv2.findHomography(source, target, cv2.RANSAC, tolerance, maxIters=50)
        if homography is not None and _is_a_camera_view(homography, corners):
            return homography
    estimators = [cv2.estimateAffine2D] if len(source) >= MIN_INLIERS else []
    for estimate in [*estimators, cv2.estimateAffinePartial2D]:
        affine, _ = estimate(source, target, ransacReprojThreshold=tolerance, maxIters=200)
        if affine is not None and _is_a_camera_view(
            full := np.vstack([affine, (0, 0, 1)]), corners
        ):
            return full
    return None


def _is_a_camera_view(homography: Array, corners: Array) -> bool:
    """Not mirrored, not squashed flat, and in no wild perspective."""
    depths = corners @ homography[2]
    if not np.isfinite(homography).all() or depths.max() > _MAX_DEPTH_RATIO * depths.min():
        return False
    origin, right, down, _ = transformed(homography, corners[:, :2])
    axes = np.array([(right - origin) / corners[1, 0], (down - origin) / corners[2, 1]])
    longer, shorter = np.linalg.svd(axes, compute_uv=False)
    return bool(np.linalg.det(axes) > 0 and longer < _MAX_STRETCH * shorter)
