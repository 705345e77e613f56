"""CPU time of saliency and of attention, beside one ORB(1000) pass on the same image."""

import time
import timeit
from collections.abc import Callable
from itertools import cycle

import cv2
import numpy as np

from benchmarks.findings import Bench, Findings
from salient_slam.core.arrays import Array, Image
from salient_slam.io.cameras.image_file import read_image
from salient_slam.perception.attention import AttentionSettings, Vocus
from salient_slam.perception.saliency.stage import EntropySaliency, SaliencySettings

ROUNDS = 48
LIMITS = {
    "A saliency map at 320x240, in ORB passes": 2,
    "Bottom-up attention at 400x300, in ORB passes": 3,
    "Each top-down target, as a share of bottom-up": 0.2,
}


def median_times(*jobs: Callable[[], object]) -> Array:
    """The jobs run in turn, so that a change in the machine's load falls on all alike."""
    timers = [timeit.Timer(job, timer=time.process_time) for job in jobs]
    return np.median([[timer.timeit(1) for timer in timers] for _ in range(ROUNDS)], axis=0)


def ratios(image: Image) -> tuple[float, float, float]:
    """As in `LIMITS`. A top-down search covers the whole image."""
    small, large = (
        cv2.resize(image, size, interpolation=cv2.INTER_AREA) for size in ((320, 240), (400, 300))
    )
    orb, saliency = cv2.ORB.create(1000), EntropySaliency(SaliencySettings())
    vocus, count = Vocus(large), AttentionSettings().max_regions
    targets = cycle([vocus.as_target(roi).vector for roi in vocus.bottom_up(count)])
    small_orb, saliency_map, large_orb, bottom_up, top_down = median_times(
        lambda: orb.detectAndCompute(small, None),
        lambda: saliency.saliency_map(small),
        lambda: orb.detectAndCompute(large, None),
        lambda: Vocus(large).bottom_up(count),
        lambda: vocus.search(next(targets)),
    )
    return saliency_map / small_orb, bottom_up / large_orb, top_down / bottom_up


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    textured, corridor = (
        np.array([ratios(read_image(path)) for path in sorted(bench.data.glob(pattern))])
        for pattern in ("oxford/*/img1.jpg", "corridor_loop/0?0.jpg")
    )
    for index, (what, limit) in enumerate(LIMITS.items()):
        rows.append([what])
        for name, values in (("oxford", textured[:, index]), ("corridor_loop", corridor[:, index])):
            worst = found.aim(f"{what}: worst of {name}", values.max(), "<=", limit, ".2f")
            rows[-1].append(f"{values.min():.2f} to {worst}")
    found.table("image_costs", ["", "oxford", "corridor_loop, every tenth"], rows)
    return found
