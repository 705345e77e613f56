"""The extent of an object that has too little texture for SIFT."""

import cv2
import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.records import Detection, Region
from salient_slam.perception.objects.pixels import box_around, chroma, resized
from salient_slam.perception.objects.view import ObjectView

_WINDOW_PX = 24
# The search reaches this many windows from the vote's centre.
_REACH = 2.0
_PALETTE_PX = 8
# In `chroma`: what light does to any colour, and what a camera does to a vivid one.
_SAME_COLOUR, _SAME_COLOUR_SHARE = 0.04, 0.3
_MIN_FILL = 0.5


def plain_detection(vote: Region, views: list[ObjectView], bgr: Image) -> Detection | None:
    """The patch of the object's colours under a vote, if it is bounded within the search area.

    A wall or a floor of the right colour earns as good a vote, but extends beyond that area.
    """
    side = vote.box[2] - vote.box[0]
    x0, y0, x1, y1 = box_around(np.add(vote.centre, [[-_REACH * side], [_REACH * side]]), bgr.shape)
    scale = _WINDOW_PX / side
    colours = chroma(resized(bgr[y0:y1, x0:x1], scale))
    alike = np.zeros(colours.shape, bool)
    for view in views:
        small = view.scaled(_PALETTE_PX / np.sqrt(view.mask.sum()))
        palette = np.unique(chroma(small.bgr[small.mask]).round(2))
        limits = _SAME_COLOUR + _SAME_COLOUR_SHARE * np.abs(palette)
        alike |= (np.abs(colours[..., None] - palette) < limits).any(axis=2)

    _, parts, stats, centres = cv2.connectedComponentsWithStats(alike.astype(np.uint8))
    left, top, right, bottom = np.rint(scale * np.subtract(vote.box, (x0, y0, x0, y0))).astype(int)
    under = parts[top:bottom, left:right]
    counts = np.bincount(under[under > 0], minlength=1)
    part = counts.argmax()
    edges = np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])
    if counts[part] < _MIN_FILL * under.size or part in edges:
        return None
    x, y, width, height, _ = stats[part]
    box = box_around(np.array([[x, y], [x + width, y + height]]) / scale + (x0, y0), bgr.shape)
    u, v = ((centres[part] + 0.5) / scale - 0.5 + (x0, y0)).tolist()
    return Detection(vote.name, box, (u, v), vote.score, False, np.empty((0, 2)))
