"""A depth for each pixel that can be measured, from a stereo pair or a depth camera."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import DEPTH_SIGMA_PX, StereoRig
from salient_slam.core.records import StereoFrame
from salient_slam.perception.motion_saliency.refinement import FinePair
from salient_slam.perception.stereo.matching import grey

NEAREST_M = 0.6
MAX_DISPARITY_SHARE = 0.2  # of the image width
DISPARITY_SIGMA_PX = 0.15
BLOCK_PX = 5
WINDOW_PX = 9
# Semi-global matching also fills plain walls, with guesses. A match counts as measured where the
# two images' gradients along the row correlate this well,
MIN_CORRELATION = 0.67
# and the pixel itself has this share of the gradient around it: an edge lends its disparity to the
# plain background on both sides.
MIN_OWN_GRADIENT = 0.5
# An edge within a few degrees of the row slides far along it for a slight error across it.
MIN_EDGE_TANGENT = 0.04
MIN_PATCH_PX = 60  # Noise correlates by chance, but only in smaller patches.
_SUBPIXELS = 16


@dataclass(frozen=True, eq=False)
class DepthImage:
    """A frame at the size it is worked on."""

    rig: StereoRig
    left: Image
    right: Image | None
    depth: Array
    """float32 metres; NaN where nothing was measured."""
    error_at_1m: float
    """The paper's (8): a depth z has the error z^2 delta_d / (B f)."""
    fine: FinePair | None = None
    """The pair at up to twice this size, if the frame has that."""
    is_interpolated: Array | None = None
    """The pixels whose depth was filled in, if any were. No match can refine it."""

    @classmethod
    def of(cls, frame: StereoFrame, shrink: int, far_m: float, row_step: int = 1) -> "DepthImage":
        """Smaller by a whole factor. What lies beyond `far_m` is put there."""
        rig = _shrunk_rig(frame.rig, shrink)
        if frame.depth is not None:
            # Picked, not averaged: a mean across an edge would hang in the air.
            left, depth = (_picked(one.pixels, shrink) for one in (frame.left, frame.depth))
            error = DEPTH_SIGMA_PX / (frame.rig.fx * frame.rig.baseline_m)
            return cls(rig, left, None, np.minimum(depth, np.float32(far_m)), error)
        assert frame.right is not None
        left, right = (_shrunk(one.pixels, shrink) for one in (frame.left, frame.right))
        reach = rig.fx * rig.baseline_m
        disparities = dense_disparities(rig, grey(left), grey(right), row_step)
        depth = reach / np.maximum(disparities, reach / far_m)
        fine = _fine_pair(frame, (shrink + 1) // 2) if shrink > 1 else None
        return cls(rig, left, right, depth, DISPARITY_SIGMA_PX / reach, fine)

    @property
    def refined_error_at_1m(self) -> float:
        """That of a ray which was matched again in the fine pair, if there is one."""
        return self.error_at_1m * (self.rig.fx / self.fine.rig.fx if self.fine else 1)

    def points(self) -> Array:
        """(3, rows, columns) in the optical frame."""
        rig, depth = self.rig, self.depth
        across = ((np.arange(rig.width) - rig.cx) / rig.fx).astype(np.float32)
        down = ((np.arange(rig.height) - rig.cy) / rig.fy).astype(np.float32)
        return np.stack([depth * across, depth * down[:, None], depth])


def dense_disparities(rig: StereoRig, left: Image, right: Image, row_step: int = 1) -> Array:
    """float32 disparities (zero at infinity) of a grey pair; NaN where it has too little to say.

    The costly search is made in every `row_step`th row. Each pixel is then checked and refined.
    """
    searched = _semi_global(rig, left[::row_step], right[::row_step])
    coarse, is_matched = (one.repeat(row_step, axis=0)[: len(left)] for one in searched)
    columns, rows = np.meshgrid(*(np.arange(n, dtype=np.float32) for n in left.shape[::-1]))
    sources = columns - coarse
    # Gradients along the row ignore a brightness offset, and vanish on horizontal edges, where
    # stereo measures nothing.
    gradient = _row_gradient(left)
    other = cv2.remap(_row_gradient(right), sources, rows, cv2.INTER_LINEAR)
    energy, other_energy = _mean(gradient * gradient) + 1e-3, _mean(other * other) + 1e-3
    is_matched &= _mean(gradient * other) > MIN_CORRELATION * np.sqrt(energy * other_energy)
    rise = cv2.Sobel(left, cv2.CV_32F, 0, 1, scale=MIN_EDGE_TANGENT / 8)
    is_matched &= energy > _mean(rise * rise)
    is_matched &= sources >= WINDOW_PX / 2

    # A Gauss-Newton step, because the matcher's sub-pixel values suffer from pixel locking.
    other *= np.sqrt(energy / other_energy)
    curvature = _row_gradient((gradient + other) / 2)
    weight = curvature * curvature
    refined = _mean(weight * coarse + curvature * (other - gradient)) / (_mean(weight) + 1e-6)
    is_matched &= abs(refined - coarse) < 0.7

    _, patches, stats, _ = cv2.connectedComponentsWithStats(is_matched.view(np.uint8))
    is_matched &= (stats[:, cv2.CC_STAT_AREA] >= MIN_PATCH_PX).take(np.asarray(patches, int))
    is_matched &= cv2.blur(gradient * gradient, (3, 3)) > MIN_OWN_GRADIENT * energy
    refined -= rig.disparity_at_infinity_px
    refined[~is_matched] = np.nan
    return np.asarray(refined)


def _semi_global(rig: StereoRig, left: Image, right: Image) -> tuple[Array, Array]:
    """Disparities as the images have them, and where there is one."""
    nearest_px = min(rig.fx * rig.baseline_m / NEAREST_M, MAX_DISPARITY_SHARE * rig.width)
    first, count = round(rig.disparity_at_infinity_px) - 1, 16 * math.ceil((nearest_px + 1) / 16)
    matcher = cv2.StereoSGBM.create(
        minDisparity=first,
        numDisparities=count,
        blockSize=BLOCK_PX,
        P1=8 * BLOCK_PX**2,
        P2=32 * BLOCK_PX**2,
        disp12MaxDiff=1,
        preFilterCap=31,
        uniquenessRatio=10,
        mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY,
    )
    # The matcher leaves out the columns whose whole search does not fit into the image.
    before, after = max(first + count, 0), max(-first, 0)
    wide = [
        cv2.copyMakeBorder(one, 0, 0, before, after, cv2.BORDER_REPLICATE) for one in (left, right)
    ]
    fixed = matcher.compute(wide[0], wide[1])[:, before : before + rig.width]
    is_matched = (fixed > first * _SUBPIXELS) & (fixed < (first + count - 1) * _SUBPIXELS)
    return fixed.astype(np.float32) / _SUBPIXELS, is_matched


def _fine_pair(frame: StereoFrame, shrink: int) -> FinePair:
    assert frame.right is not None
    left, right = (_shrunk(grey(one.pixels), shrink) for one in (frame.left, frame.right))
    return FinePair(_shrunk_rig(frame.rig, shrink), left, right)


def _row_gradient(values: Array) -> Array:
    return cv2.Sobel(values, cv2.CV_32F, 1, 0, scale=1 / 8)


def _mean(values: Array) -> Array:
    return cv2.blur(values, (WINDOW_PX, WINDOW_PX))


def _picked(image: Array, shrink: int) -> Array:
    height, width = (side // shrink for side in image.shape[:2])
    middles = image[shrink // 2 :: shrink, shrink // 2 :: shrink]
    return np.ascontiguousarray(middles[:height, :width])


def _shrunk(image: Image, shrink: int) -> Image:
    height, width = (side // shrink for side in image.shape[:2])
    whole = image[: height * shrink, : width * shrink]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)


def _shrunk_rig(rig: StereoRig, shrink: int) -> StereoRig:
    return replace(
        rig,
        width=rig.width // shrink,
        height=rig.height // shrink,
        fx=rig.fx / shrink,
        fy=rig.fy / shrink,
        cx=(rig.cx + 0.5) / shrink - 0.5,
        cy=(rig.cy + 0.5) / shrink - 0.5,
        disparity_at_infinity_px=rig.disparity_at_infinity_px / shrink,
    )
