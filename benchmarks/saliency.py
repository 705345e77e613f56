"""CPU time of entropy saliency at 320x240, beside one ORB(1000) pass on the same image.

python -m benchmarks.saliency DATA/oxford/*/img1.jpg DATA/corridor_loop/000.jpg
"""

import sys
import time
from pathlib import Path

import cv2
import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.io.image_file import read_image
from salient_slam.perception.saliency import EntropySaliency, SaliencySettings

SIZE = (320, 240)
ROUNDS = 100


def median_times_ms(image: Image) -> dict[str, float]:
    stage, orb = EntropySaliency(SaliencySettings()), cv2.ORB.create(1000)
    jobs = {
        "orb": lambda: orb.detectAndCompute(image, None),
        "map": lambda: stage.saliency_map(image),
        "regions": lambda: stage.regions(image),
    }
    times: dict[str, list[float]] = {name: [] for name in jobs}
    # In turn, so that a change in the machine's load falls on all alike.
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            times[name].append(time.process_time() - start)
    return {name: 1000 * float(np.median(seconds)) for name, seconds in times.items()}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    cv2.setNumThreads(1)
    for path in map(Path, sys.argv[1:]):
        ms = median_times_ms(cv2.resize(read_image(path), SIZE, interpolation=cv2.INTER_AREA))
        costs = (f"{k} {ms[k]:.2f} ms ({ms[k] / ms['orb']:.2f} ORB)" for k in ("map", "regions"))
        print(f"{path.parent.name}/{path.name}: ORB {ms['orb']:.2f} ms,", ", ".join(costs))
