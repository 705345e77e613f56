"""The parts of an image that SIFT looks at, and their shares of a frame's budget of pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import Region

MARGIN_PX = 8
# SIFT costs by the pixel. A larger window is shrunk, and has coarse keypoints enough. The second
# limit is for all windows together, so that a busy view delays the pose no more than a plain one.
MAX_WINDOW_PIXELS, MAX_FRAME_PIXELS = 20_000, 40_000
# SIFT bears the first by itself. Beyond the second, too few pixels are left across a surface.
MIN_STRETCH, MAX_STRETCH = 1.2, 3.0
# A small window is enlarged, as SIFT skips the finest scales.
MAX_ZOOM = 1.3


@dataclass(frozen=True, eq=False)
class Window:
    box: tuple[int, int, int, int]
    """x0, y0, x1, y1 in the image; the upper bounds are exclusive."""
    warp: Array | None = None
    """2x2: from the image's pixels to those of the view to describe, if that is another."""

    @classmethod
    def around(cls, box: Sequence[float], rig: StereoRig, warp: Array | None = None) -> "Window":
        """With room for the descriptors of keypoints at the box's edge."""
        padded = np.add(box, [-MARGIN_PX] * 2 + [MARGIN_PX] * 2)
        x0, y0, x1, y1 = np.clip(padded, 0, (rig.width, rig.height) * 2).astype(int).tolist()
        return cls((x0, y0, x1, y1), warp)

    @property
    def size(self) -> Array:
        """Of the view to describe, before it is scaled."""
        x0, y0, x1, y1 = self.box
        sides = np.array([x1 - x0, y1 - y0])
        return sides if self.warp is None else abs(self.warp) @ sides

    def cut_out(self, image: Image, most_pixels: float) -> tuple[Image, Array]:
        """The view, and the 2x3 map from its pixels to the image's."""
        x0, y0, x1, y1 = self.box
        scale = min(MAX_ZOOM, (most_pixels / self.size.prod()) ** 0.5)
        sides = np.array([x1 - x0, y1 - y0])
        shrunk = np.maximum(np.rint(sides * scale), 1).astype(int)
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        view = cv2.resize(image[y0:y1, x0:x1], shrunk.tolist(), interpolation=method)
        linear = np.diag(sides / shrunk)
        if self.warp is not None:  # It only stretches, so it needs no averaging.
            size, back = np.rint(self.size * scale).astype(int), np.linalg.inv(self.warp)
            shift = (shrunk - 1) / 2 - back @ (size - 1) / 2
            view = cv2.warpAffine(
                view,
                np.column_stack([back, shift]),
                size.tolist(),
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
            linear = linear @ back
        middle = np.array([x0 + x1 - 1, y0 + y1 - 1]) / 2
        return view, np.column_stack(
            [linear, middle - linear @ (np.array(view.shape[::-1]) - 1) / 2]
        )

    def region(self, name: str) -> Region:
        x0, y0, x1, y1 = self.box
        return Region(self.box, ((x0 + x1) / 2, (y0 + y1) / 2), 0.0, name)

    def holds(self, pixels: Array) -> Array:
        return np.asarray(((pixels >= self.box[:2]) & (pixels < self.box[2:])).all(axis=1))


def fair_share(windows: Sequence[Window], budget_px: int = MAX_FRAME_PIXELS) -> float:
    """The most pixels for any one window: what small ones leave is shared among the large."""
    ordered = np.sort([MAX_ZOOM**2 * window.size.prod() for window in windows])
    shares = (budget_px - ordered.cumsum() + ordered) / np.arange(len(windows), 0, -1)
    return float(min(shares.max(), MAX_WINDOW_PIXELS))


def face_on(point: Array, normal: Array) -> Array | None:
    """The warp that shows a plane from the front, about its point in the optical frame.

    None if it is seen nearly so already.
    """
    x, y, depth = point
    in_plane = np.linalg.svd(normal[None])[2][1:].T
    turn, lengths, _ = np.linalg.svd(np.array([[1, 0, -x / depth], [0, 1, -y / depth]]) @ in_plane)
    stretch = min(lengths[0] / max(lengths[1], 1e-9), MAX_STRETCH)
    return None if stretch < MIN_STRETCH else np.asarray(turn * (1, stretch) @ turn.T)
