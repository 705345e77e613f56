"""How well a map lies on another map of the same floor, after one rigid alignment."""

from pathlib import Path

import cv2
import numpy as np
import yaml
from scipy.spatial import cKDTree

from salient_slam.core.geometry import se2

COARSE_M = 0.2
NEAR_M = 0.1


def read_cells(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the occupied cells, and of all known ones."""
    about = yaml.safe_load(path.read_text())
    grey = cv2.imread(str(path.parent / about["image"]), cv2.IMREAD_GRAYSCALE)[::-1]
    occupied = 1 - grey / 255 > about["occupied_thresh"]
    masks = occupied, occupied | (grey > 250)
    return tuple(
        (np.argwhere(m)[:, ::-1] + 0.5) * about["resolution"] + about["origin"][:2] for m in masks
    )


def picture(points: np.ndarray, origin: np.ndarray, size: np.ndarray) -> np.ndarray:
    image = np.zeros(np.ceil(size[::-1] / COARSE_M).astype(int) + 1, np.float32)
    image[tuple(((points - origin) / COARSE_M).astype(int).T[::-1])] = 1
    return cv2.GaussianBlur(image, (0, 0), 0.7)


def align(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Correlate at every second degree, then refine by ICP."""
    origin = theirs.min(axis=0) - np.linalg.norm(np.ptp(ours, axis=0))
    reference = picture(theirs, origin, 2 * (theirs.min(axis=0) - origin) + np.ptp(theirs, axis=0))
    trials = []
    for angle in np.radians(np.arange(0, 360, 2)):
        turned = ours @ se2.rotation(angle).T
        template = picture(turned, turned.min(axis=0), np.ptp(turned, axis=0))
        _, score, _, at = cv2.minMaxLoc(cv2.matchTemplate(reference, template, cv2.TM_CCORR))
        trials.append((score, *(origin + COARSE_M * np.array(at) - turned.min(axis=0)), angle))
    pose, tree = np.array(max(trials)[1:]), cKDTree(theirs)
    for _ in range(50):
        distances, nearest = tree.query(se2.apply(pose, ours))
        pose = se2.align(ours[distances < 0.3], theirs[nearest[distances < 0.3]])
    return pose


def agreement(our_map: Path, their_map: Path, overlay: Path) -> tuple[float, float]:
    """Where the other map knows: the share of our walls near its own, and the median in m."""
    (ours, _), (theirs, known) = read_cells(our_map), read_cells(their_map)
    ours = se2.apply(align(ours, theirs), ours)
    canvas = np.full((*(np.ptp(ours, axis=0)[::-1] / 0.04).astype(int) + 1, 3), 255, np.uint8)
    for points, colour in ((theirs, (170, 170, 170)), (ours, (0, 0, 220))):
        cells = ((points - ours.min(axis=0)) // 0.04).astype(int)[:, ::-1]
        canvas[tuple(cells[((cells >= 0) & (cells < canvas.shape[:2])).all(axis=1)].T)] = colour
    cv2.imwrite(str(overlay), canvas[::-1])
    distances = cKDTree(theirs).query(ours)[0][cKDTree(known).query(ours)[0] < NEAR_M]
    return float(np.mean(distances <= NEAR_M)), float(np.median(distances))
