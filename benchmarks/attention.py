"""CPU time of attention at 400x300, beside one ORB(1000) pass on the same image.

python -m benchmarks.attention DATA/oxford/*/img1.jpg DATA/corridor_loop/000.jpg
"""

import sys
import time
import timeit
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.io.image_file import read_image
from salient_slam.perception.attention import AttentionSettings, Vocus

SIZE = (400, 300)
ROUNDS = 96


def median_times_ms(*jobs: Callable[[], object]) -> list[float]:
    """The jobs run in turn, so that a change in the machine's load falls on all alike."""
    timers = [timeit.Timer(job, timer=time.process_time) for job in jobs]
    seconds = [[timer.timeit(1) for timer in timers] for _ in range(ROUNDS)]
    return list(1000 * np.median(seconds, axis=0))


def report(image: Image) -> str:
    """Bottom-up runs from pixels to regions; a top-down search covers the whole image."""
    orb, vocus, count = cv2.ORB.create(1000), Vocus(image), AttentionSettings().max_regions
    targets = cycle([vocus.as_target(roi).vector for roi in vocus.bottom_up(count)])
    orb_ms, bottom_up_ms, top_down_ms = median_times_ms(
        lambda: orb.detectAndCompute(image, None),
        lambda: Vocus(image).bottom_up(count),
        lambda: vocus.search(next(targets)),
    )
    return (
        f"ORB {orb_ms:.2f} ms, bottom-up {bottom_up_ms:.2f} ms ({bottom_up_ms / orb_ms:.2f} ORB), "
        f"each target {top_down_ms:.2f} ms ({top_down_ms / bottom_up_ms:.2f} of bottom-up)"
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    cv2.setNumThreads(1)
    for path in map(Path, sys.argv[1:]):
        image = cv2.resize(read_image(path), SIZE, interpolation=cv2.INTER_AREA)
        print(f"{path.parent.name}/{path.name}: {report(image)}")
