"""The ceiling stage: raw frames in, levelled regions, lamps and lines out."""

from dataclasses import dataclass
from itertools import compress

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import CeilingFrame, LazyImage, Mount, Observations, Region
from salient_slam.core.schema import setting
from salient_slam.core.timing.rate import RateLimit
from salient_slam.perception.ceiling.descriptor import describe
from salient_slam.perception.ceiling.dust import DustFilter
from salient_slam.perception.ceiling.edges import Edges
from salient_slam.perception.ceiling.labelling import closed_shapes
from salient_slam.perception.ceiling.levelling import Levelling, pairs
from salient_slam.perception.ceiling.lines import find_lines
from salient_slam.perception.ceiling.outlines import Outlines, is_cut, trace_outlines

# The rim and the blur of a fixture reach about three pixels beyond its outline.
_HALO = np.ones((7, 7), np.uint8)


@dataclass(frozen=True)
class CeilingSettings:
    """What is taken from the upward camera."""

    rate_hz: float = setting(5.0, "How often the ceiling is looked at.", 0.1, 60.0, live=True)
    max_regions: int = setting(
        16, "The most regions and lamps taken from one image.", 1, 64, live=True
    )
    max_lines: int = setting(8, "The most lines taken from one image.", 0, 32, live=True)


@dataclass(frozen=True, eq=False)
class CeilingOutput:
    """What one frame showed. The rows are those of `regions`, then those of `lines`."""

    observations: Observations
    regions: list[Region]
    """Regions and lamps, in raw pixels."""
    lines: list[Array]
    """Each (n, 2) raw pixels, for drawing."""


class CeilingFeatures:
    """Give it the frames in order: it learns what is on the lens."""

    def __init__(self, settings: CeilingSettings) -> None:
        self._settings = settings
        self._rate = RateLimit(lambda: settings.rate_hz)
        self._levelling: Levelling | None = None
        self._dust = DustFilter()

    def process(self, frame: CeilingFrame) -> CeilingOutput | None:
        """None, and nothing is decoded, if the frame is not due."""
        if not self._rate.is_due(frame.stamp):
            return None
        output = self.extract(frame)
        self._rate.take(frame.stamp)
        return output

    def extract(self, frame: CeilingFrame) -> CeilingOutput:
        """Look at a frame, due or not."""
        levelling = self._levelling_for(frame)
        grey = levelling.shrink(frame.image.pixels)
        usable = levelling.usable(grey)
        edges = Edges(grey, usable)
        outlines = trace_outlines(closed_shapes(edges, usable), edges, levelling)
        free = _without_fixtures(usable, outlines)
        lines = find_lines(edges, levelling, free, self._settings.max_lines)
        whole = np.flatnonzero(~is_cut(outlines, lines.rows))
        outlines = outlines.take(whole[: self._settings.max_regions])
        count = len(outlines.score)
        rows = np.empty(count + len(lines.rows), lines.rows.dtype)
        rows[:count], rows[count:] = describe(outlines), lines.rows

        is_kept = ~self._dust.is_dust(rows, edges.walls)
        return CeilingOutput(
            Observations("ceiling", frame.stamp, frame.mount, rows[is_kept]),
            list(compress(_regions(outlines, levelling), is_kept)),
            list(levelling.raw(lines.pixels)),
        )

    def _levelling_for(self, frame: CeilingFrame) -> Levelling:
        rotation = frame.mount.base_from_sensor[:3, :3]
        if self._levelling is None or not self._levelling.fits(frame.camera, rotation):
            self._levelling, self._dust = Levelling(frame.camera, rotation), DustFilter()
        return self._levelling


def uncalibrated_frame(stamp: float, image: Image) -> CeilingFrame:
    """An image as if from an ideal camera that looks straight up, 80 degrees across."""
    height, width = image.shape[:2]
    camera = Camera.pinhole(width, height, focal_px=0.6 * max(width, height))
    return CeilingFrame(stamp, Mount("ceiling", np.eye(4)), camera, LazyImage(lambda: image))


def _without_fixtures(usable: Image, outlines: Outlines) -> Image:
    """Masks out fixtures, so that their sides are not reported as lines too."""
    free = usable.copy()
    for polygon in (pairs(outlines.pixels[outlines.polarity != 0]) + 0.5).astype(np.int32):
        cv2.fillPoly(free, [polygon], [0])
    return cv2.erode(free, _HALO)


def _regions(outlines: Outlines, levelling: Levelling) -> list[Region]:
    x, y = outlines.pixels.real, outlines.pixels.imag
    low, high = x.min(axis=1) + 1j * y.min(axis=1), x.max(axis=1) + 1j * y.max(axis=1)
    centres = levelling.pixels(outlines.moments.centre[None])[0]
    low, high, centres = levelling.raw(np.array([low, high, centres]))
    corners = np.concatenate([low + 0.5, high + 1.5], axis=1)
    boxes = np.minimum(np.maximum(corners, 0), levelling.raw_size * 2).astype(int)
    columns = boxes, centres, outlines.score, outlines.is_glare
    return [
        Region(tuple(box), tuple(centre), score, "lamp" if is_glare else "")
        for box, centre, score, is_glare in zip(*(c.tolist() for c in columns), strict=True)
    ]
