"""The paper's experiment: right against false region matches, bottom-up beside top-down.

Each region of a first image that is still in view in a second gets its best match there, anywhere
in the image. The match is right if the reference geometry puts each region's middle in the other.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks.findings import Bench, Findings
from benchmarks.manual import ROOT
from salient_slam.core.arrays import Array, Image
from salient_slam.io.cameras.image_file import read_image
from salient_slam.perception.attention import AttentionSettings, Vocus
from salient_slam.perception.attention.tracking import sizes_agree
from salient_slam.perception.attention.vocus import Roi, vector_distances

THRESHOLDS = np.linspace(0, 3, 61)
COLOURS = {"bottom-up": "tab:orange", "top-down": "tab:blue"}
FIELD_RAD = 1.2
"""Assumed across an image, to turn pixels into the angles that sizes are compared in."""
MIN_INLIERS = 20

Pair = tuple[Image, Image, Array]
"""Two images, and the homography from the first to the second."""


def oxford_pairs(folder: Path) -> Iterator[Pair]:
    first = read_image(folder / "img1.jpg")
    for n in range(2, 7):
        yield first, read_image(folder / f"img{n}.jpg"), np.loadtxt(folder / f"H1to{n}p.txt")


def revisit_pairs(folder: Path) -> Iterator[Pair]:
    """Listed revisits that a homography from SIFT and RANSAC describes well enough."""
    images = [read_image(path) for path in sorted(folder.glob("*.jpg"))]
    keys = [cv2.SIFT.create(1000).detectAndCompute(image, None) for image in images]
    for later, earlier_ones in enumerate(json.loads((folder / "same_place.json").read_text())):
        for earlier in earlier_ones:
            (before, a), (after, b) = keys[earlier], keys[later]
            if min(len(before), len(after)) < MIN_INLIERS:
                continue
            pairs = [
                (before[best.queryIdx].pt, after[best.trainIdx].pt)
                for best, second in cv2.BFMatcher().knnMatch(a, b, k=2)
                if best.distance < 0.75 * second.distance
            ]
            if len(pairs) >= MIN_INLIERS:
                homography, inliers = cv2.findHomography(*np.swapaxes(pairs, 0, 1), cv2.RANSAC, 5.0)
                if homography is not None and inliers.sum() >= MIN_INLIERS:
                    yield images[earlier], images[later], homography


def best_matches(
    first: Image, second: Image, homography: Array
) -> Iterator[tuple[str, float, bool]]:
    """The method, distance and rightness of each region's best match."""
    count, (height, width) = AttentionSettings().max_regions, second.shape[:2]
    before, after = Vocus(first), Vocus(second)
    salient = after.bottom_up(count)
    for roi in before.bottom_up(count):
        if not _lands_in(roi, homography, (0, 0, width, height)):
            continue
        target = before.as_target(roi)
        searches = ("bottom-up", roi, salient), ("top-down", target, after.search(target.vector))
        for method, wanted, offered in searches:
            sizes = [_size(one) * FIELD_RAD / width for one in (wanted, *offered)]
            agree = sizes_agree(np.array(sizes[:1]), np.reshape(sizes[1:], (-1, 2)))[0]
            if agree.any():
                vectors = np.array([one.vector for one in offered])
                distances = np.where(
                    agree, vector_distances(wanted.vector[None], vectors)[0], np.inf
                )
                best = offered[distances.argmin()]
                is_right = _lands_in(wanted, homography, best.box)
                is_right &= _lands_in(best, np.linalg.inv(homography), wanted.box)
                yield method, distances.min(), is_right


def counts(pairs: list[Pair]) -> dict[str, Array]:
    """By method, the (2, thresholds) numbers of right and of false matches."""
    totals = {method: np.zeros((2, len(THRESHOLDS)), int) for method in COLOURS}
    for pair in pairs:
        for method, distance, is_right in best_matches(*pair):
            totals[method][0 if is_right else 1] += distance < THRESHOLDS
    return totals


def plot(results: dict[str, dict[str, Array]], path: Path) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    columns = figure.subplots(2, len(results)).T
    for (name, totals), (upper, lower) in zip(results.items(), columns, strict=True):
        for method, (right, false) in totals.items():
            upper.plot(THRESHOLDS, right, color=COLOURS[method], label=f"{method}, right")
            upper.plot(THRESHOLDS, false, "--", color=COLOURS[method], label=f"{method}, false")
            lower.plot(false, right, color=COLOURS[method])
        upper.set(title=name, xlabel="threshold", ylabel="matches")
        lower.set(xlabel="false matches", ylabel="right matches")
    figure.legend(*columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=80)


def _size(roi: Roi) -> Array:
    return np.subtract(roi.box[2:], roi.box[:2])


def _lands_in(roi: Roi, homography: Array, box: tuple[int, int, int, int]) -> bool:
    x, y, w = homography @ (*roi.region().centre, 1)
    return bool(box[0] <= x / w < box[2] and box[1] <= y / w < box[3])


def measure(bench: Bench) -> Findings:
    sets = {
        "graf (viewpoint)": oxford_pairs(bench.data / "oxford" / "graf"),
        "leuven (light)": oxford_pairs(bench.data / "oxford" / "leuven"),
        "corridor_loop (revisits)": revisit_pairs(bench.data / "corridor_loop"),
    }
    results = {name: counts(list(pairs)) for name, pairs in sets.items()}
    plot(results, ROOT / "docs" / "attention_matching.png")
    return Findings()
