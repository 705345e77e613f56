"""Pictures of what a stage saw."""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.records import Region

_YELLOW, _BLACK, _WHITE = (0, 230, 255), (0, 0, 0), (255, 255, 255)
_CYAN = (255, 220, 0)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_REFERENCE_SIDE = 640
"""Lines and letters are sized for a picture this long, and scale with it."""


def draw_regions(image: Image, regions: Sequence[Region]) -> Image:
    """A BGR copy of the image with each region boxed and labelled with its name, or its rank."""
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    scale = max(canvas.shape[:2]) / _REFERENCE_SIDE
    # Worst first, so that the best lies on top.
    for rank, region in reversed(list(enumerate(regions, start=1))):
        x0, y0, x1, y1 = region.box
        cv2.rectangle(canvas, (x0, y0), (x1 - 1, y1 - 1), _YELLOW, max(1, round(2 * scale)))
        _label(canvas, region.name or str(rank), (x0, y0), scale, _YELLOW)
    return canvas


def draw_ceiling(image: Image, regions: Sequence[Region], lines: Sequence[Array]) -> Image:
    """As `draw_regions`, with ceiling lines: each (n, 2) pixels, bent as the lens bends it."""
    canvas = draw_regions(image, regions)
    thickness = max(1, round(2 * max(canvas.shape[:2]) / _REFERENCE_SIDE))
    polylines = [line.round().astype(np.int32) for line in lines]
    cv2.polylines(canvas, polylines, False, _CYAN, thickness, cv2.LINE_AA)
    return canvas


def beside_maps(picture: Image, maps: Mapping[str, Array]) -> Image:
    """The BGR picture, and to its right a column of titled maps, each scaled to its maximum."""
    height, width = picture.shape[:2]
    size = max(1, width // len(maps)), -(-height // len(maps))
    panels = []
    for title, values in maps.items():
        peak = float(values.max())
        levels = cv2.convertScaleAbs(values, alpha=255 / peak if peak > 0 else 0)
        enlarged = cv2.resize(levels, size, interpolation=cv2.INTER_NEAREST)
        panel = cv2.applyColorMap(enlarged, cv2.COLORMAP_INFERNO)
        _label(panel, f"{title}, 0 to {peak:.1f}", (0, 0), width / _REFERENCE_SIDE, _WHITE)
        panels.append(panel)
    return np.hstack([picture, np.vstack(panels)[:height]])


def beside_match(image: Image, match: Image | None, title: str) -> Image:
    """The image in BGR and, to its right under `title`, its match or else a black panel."""
    canvas = draw_regions(image, [])
    height, width = canvas.shape[:2]
    panel = np.zeros_like(canvas)
    if match is not None:
        panel = cv2.resize(draw_regions(match, []), (width, height))
    _label(panel, title, (0, 0), max(height, width) / _REFERENCE_SIDE, _WHITE)
    return np.hstack([canvas, panel])


def _label(
    canvas: Image, text: str, corner: tuple[int, int], scale: float, colour: tuple[int, int, int]
) -> None:
    """Black text on a coloured tab whose top left is `corner`."""
    font_scale, thickness, margin = 0.45 * scale, max(1, round(scale)), round(3 * scale)
    (width, height), _ = cv2.getTextSize(text, _FONT, font_scale, thickness)
    x, y = corner
    cv2.rectangle(canvas, corner, (x + width + 2 * margin, y + height + 2 * margin), colour, -1)
    origin = x + margin, y + margin + height
    cv2.putText(canvas, text, origin, _FONT, font_scale, _BLACK, thickness, cv2.LINE_AA)
