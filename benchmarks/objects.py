"""Object detection in real clutter, from all views and from one; and cost against object count."""

import time
from pathlib import Path

import numpy as np

from benchmarks.findings import Bench, Findings
from salient_slam.core.arrays import Image
from salient_slam.io.cameras.image_file import read_image
from salient_slam.io.objects.object_folder import read_objects, read_view
from salient_slam.perception.objects import ObjectDetector, ObjectSettings
from salient_slam.perception.objects.pixels import Box, area, as_grey, share_inside

MIN_OVERLAP = 0.4
SINGLE_VIEWS = {
    "back": {"004_sugar_box": "view_0_002.png", "006_mustard_bottle": "view_0_000.png"},
    "front": {"004_sugar_box": "view_0_007.png", "006_mustard_bottle": "view_0_005.png"},
}
"""Level views that face each side squarely. The scenes show the objects from all sides."""
Scene = tuple[Image, dict[str, Box]]


def read_scene(path: Path) -> Scene:
    boxes = {}
    for name, *bounds in filter(
        None, map(str.split, path.with_suffix(".txt").read_text().split("\n"))
    ):
        x0, y0, x1, y1 = (round(float(bound)) for bound in bounds)
        boxes[name] = x0, y0, x1, y1
    return read_image(path), boxes


def taught(objects: dict[str, list[Image]]) -> ObjectDetector:
    detector = ObjectDetector(ObjectSettings())
    for name, views in objects.items():
        detector.teach(name, views)
    return detector


def overlap(box: Box, other: Box) -> float:
    common = share_inside(box, other) * area(box)
    return common / (area(box) + area(other) - common)


def read_scenes(folder: Path) -> list[Scene]:
    return [read_scene(path) for path in sorted((folder / "scenes").glob("*.jpg"))]


def counts(objects: dict[str, list[Image]], scenes: list[Scene]) -> tuple[int, int, int]:
    """How many were found, of how many, and how many detections were false."""
    detector, right, offered = taught(objects), 0, 0
    for image, boxes in scenes:
        found = [(each.name, each.box) for each in detector.detect(image)]
        offered += len(found)
        right += len(
            {n for n, box in found if n in boxes and overlap(box, boxes[n]) >= MIN_OVERLAP}
        )
    total = sum(name in objects for _, boxes in scenes for name in boxes)
    return right, total, offered - right


def accuracy(right: int, total: int, false: int) -> str:
    return f"Recall {right / total:.2f} ({right} of {total}), {false} false"


def aimed(found: Findings, what: str, least: float, right: int, total: int, false: int) -> str:
    recall = found.aim(f"{what}: recall", right / total, ">=", least, ".2f")
    wrong = found.aim(f"{what}: false", false, "<=", 1, ".0f")
    return f"Recall {recall} ({right} of {total}), {wrong} false"


def cost_ms(objects: dict[str, list[Image]], images: list[Image]) -> float:
    """The mean CPU time of an image, once the models are built."""
    detector = taught(objects)
    detector.detect(images[0])
    start = time.process_time()
    for image in images:
        detector.detect(image)
    return 1000 * (time.process_time() - start) / len(images)


def measure(bench: Bench) -> Findings:
    found, ycb = Findings(), bench.data / "ycb"
    objects = read_objects(ycb / "objects")
    scenes = read_scenes(ycb)
    in_grey = counts(objects, [(as_grey(image), boxes) for image, boxes in scenes])
    rows = [("All views, in grey", accuracy(*in_grey))]
    for side, files in SINGLE_VIEWS.items():
        single = {n: [read_view(ycb / "objects" / n / file)] for n, file in files.items()}
        result = counts(single, scenes)
        is_aimed = side == "front"
        text = aimed(found, "ycb from the front", 0.65, *result) if is_aimed else accuracy(*result)
        rows.append((f"One view of each object: the {side}", text))
    drill = bench.data / "ycb_drill"
    result = counts(read_objects(drill / "objects"), read_scenes(drill))
    rows.append(("ycb_drill, which has little print", aimed(found, "ycb_drill", 0.7, *result)))

    boxes = {str(p): [read_view(p)] for p in sorted(bench.data.glob("building_*/objects/*"))}
    ten, images = dict([*single.items(), *boxes.items()][:10]), [image for image, _ in scenes[::2]]
    # In turn, so that a change in the machine's load falls on both alike.
    costs = [(cost_ms({n: ten[n]}, images), cost_ms(ten, images)) for n in list(ten)[::3]]
    one_ms, ten_ms = np.mean(costs, axis=0)
    ratio = found.aim("Detecting ten objects, over one", ten_ms / one_ms, "<=", 3, ".1f")
    rows.append(("Cost of ten objects", f"{ratio} times that of one, which is {one_ms:.0f} ms"))
    found.table("objects", ["ycb", "Result"], rows)
    return found
