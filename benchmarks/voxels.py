"""The voxel map on true poses: accuracy, cost, and the paper's two comparisons.

python -m benchmarks.voxels DATA [buildings|octomap|modes|features|light|middlebury]...

The scorer is the data set's own, in DATA/../tools.
"""

import json
import runpy
import sys
import tempfile
import time
import zlib
from dataclasses import replace
from itertools import takewhile
from operator import attrgetter
from pathlib import Path

import cv2
import numpy as np

from benchmarks.voxels_data import are_near, building, cloud, kitchen, run
from salient_slam.core import se3
from salient_slam.core.camera import StereoRig
from salient_slam.core.records import LazyImage, StereoFrame
from salient_slam.core.voxels import VoxelSettings
from salient_slam.io.voxel_files import write_voxels
from salient_slam.mapping.voxels.evidence import evidence_of
from salient_slam.mapping.voxels.projection import in_the_way
from salient_slam.mapping.voxels.volume import Volume, is_occupied
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.keypoints import DETECTORS, matched_keypoints
from salient_slam.perception.voxel_front_end import STEREO_WIDTH_PX, VoxelFrontEnd

SALIENT, DENSE = VoxelSettings(), VoxelSettings(mode="dense")
AHEAD_M, FAR_M = 2.0, 100.0
LAP_S, DIMMED_S = 73.0, 25.0
NOISE_LEVELS = 2.0


class Truth:
    def __init__(self, data, name):
        self._scorer = runpy.run_path(str(data.parent / "tools" / "score.py"))
        self._world = json.loads((data / name / "truth" / "world.json").read_text())
        self.records, self.track = building(data / name)

    def lap(self, duration_s=LAP_S):
        end = self.track.stamps[0] + duration_s
        return takewhile(lambda record: record.stamp < end, self.records())

    def errors_m(self, points):
        """Distances to the nearest true surface, at the heights that the scorer counts."""
        points = points[(points[:, 2] > 0.15) & (points[:, 2] < 2)]
        distance = self._scorer["surface_distance"]
        return np.min([distance(points, solid) for solid in self._world["solids"]], axis=0)

    def score(self, result):
        with tempfile.TemporaryDirectory() as folder:
            write_voxels(result.voxels, Path(folder))
            figures = self._scorer["score_voxels"](Path(folder), self._world, lambda same: same)
        return (
            f"precision {figures['voxel_precision']:.3f}, "
            f"furniture recall {figures['voxel_furniture_recall']:.2f}, "
            f"{len(result.voxels.occupied)} voxels, "
            f"mean error {self.errors_m(result.voxels.centres).mean():.3f} m, "
            f"{1000 * result.cpu_s / len(result.views):.1f} ms a view"
        )


def camera_pose(track, record):
    return se3.from_planar(track.at(record.stamp)) @ record.mount.base_from_sensor


def buildings(data):
    for name in ("building_easy", "building_hard"):
        truth = Truth(data, name)
        result = run(truth.records(), truth.track, SALIENT)
        part = b"".join(array.tobytes() for array in result.mapper.save().values())
        print(
            f"{name}: {truth.score(result)}, {result.cpu_s:.1f} s in all, "
            f"part {len(part) / 1e6:.2f} MB ({len(zlib.compress(part)) / 1e6:.2f} MB in the file)"
        )


def octomap(data):
    """Both get every valid pixel within the range. OctoMap gets them ready in the map frame."""
    from octomap import OcTree

    records, _ = kitchen(data / "kitchen_rgbd", DENSE.range_m)
    # Without the mapper, which would save time by forgetting views from one place.
    start, front_end, volume = time.process_time(), VoxelFrontEnd(DENSE), Volume()
    for frame in records():
        volume.add(evidence_of(front_end.process(frame), frame.mount.base_from_sensor, DENSE))
    ours, our_s = volume.indices(is_occupied), time.process_time() - start
    print(f"dense: {our_s:.2f} s for {len(records())} frames, {len(ours)} voxels")
    for discretize in (False, True):
        tree, cpu_s = OcTree(DENSE.resolution_m), 0.0
        for frame in records():
            points, origin = cloud(frame), frame.mount.base_from_sensor[:3, 3].copy()
            start = time.process_time()
            tree.insertPointCloud(points, origin, discretize=discretize)
            cpu_s += time.process_time() - start
        theirs = np.floor(tree.extractPointCloud()[0] / DENSE.resolution_m)
        precision, recall = are_near(ours, theirs).mean(), are_near(theirs, ours).mean()
        print(
            f"OctoMap, discretize={discretize}: {cpu_s:.2f} s ({cpu_s / our_s:.1f} times "
            f"ours), {len(theirs)} voxels, F1 {2 * precision * recall / (precision + recall):.3f}"
        )


def modes(data):
    """Of the obstacle voxels that dense mode has near the camera, the share that salient has."""
    easy = Truth(data, "building_easy")
    sets = {"kitchen_rgbd": kitchen(data / "kitchen_rgbd"), "building_easy": (easy.lap, easy.track)}
    for name, (records, track) in sets.items():
        tries = range(5 if name == "kitchen_rgbd" else 1)  # It is short, and so noisy.
        runs = [[run(records(), track, mode) for mode in (SALIENT, DENSE)] for _ in tries]
        salient, dense = (min(one, key=attrgetter("cpu_s")) for one in zip(*runs, strict=True))
        mapped = in_the_way(dense.voxels.occupied, DENSE)
        was_ahead, by_view = np.zeros(len(mapped), bool), []
        for few, many in zip(salient.views, dense.views, strict=True):
            pose = camera_pose(track, many)
            hits = in_the_way(evidence_of(many, pose, DENSE).hits(), DENSE)
            hits = hits[
                np.linalg.norm((hits + 0.5) * DENSE.resolution_m - pose[:3, 3], axis=1) <= AHEAD_M
            ]
            was_ahead |= are_near(mapped, hits, 0)
            by_view.append((hits, evidence_of(few, pose, SALIENT).hits()))
        print(
            f"{name}: {salient.cpu_s:.2f} s against {dense.cpu_s:.2f} s, "
            f"{salient.cpu_s / dense.cpu_s:.2f}"
        )
        for label, pairs in (
            ("map", [(mapped[was_ahead], salient.voxels.occupied)]),
            ("views", by_view),
        ):
            same, near = (
                np.concatenate([are_near(*pair, n) for pair in pairs]).mean() for n in (0, 1)
            )
            print(f"  kept in the {label}: {near:.3f} within one voxel, {same:.3f} the very voxel")


def features(data):
    truth = Truth(data, "building_easy")
    frames = [one for one in truth.lap() if isinstance(one, StereoFrame)][::10]
    images = [DepthImage.of(one, one.rig.width // STEREO_WIDTH_PX, FAR_M) for one in frames]
    for name in DETECTORS:
        start, placed = time.process_time(), []
        found = [matched_keypoints(image, name) for image in images]
        cpu_ms = 1000 * (time.process_time() - start) / len(images)
        for frame, image, (rows, columns) in zip(frames, images, found, strict=True):
            points = image.points()[:, rows, columns].T
            points = points[points[:, 2] <= SALIENT.range_m]
            placed.append(se3.apply(camera_pose(truth.track, frame), points))
        errors = truth.errors_m(np.concatenate(placed))
        result = run(truth.lap(), truth.track, replace(SALIENT, features=name))
        print(
            f"{name}: {len(errors) / len(images):.0f} keypoints in {cpu_ms:.1f} ms, median error "
            f"{np.median(errors):.3f} m; map: {truth.score(result)}"
        )


def dimmed(records, share):
    """Less light at the same gain: the picture darkens, and the sensor's noise stays."""
    noise = np.random.default_rng(0).normal(
        0, NOISE_LEVELS * np.sqrt(1 - share**2), (7, 480, 640, 3)
    )
    noise = noise.astype(np.float32)

    def dim(image, index):
        pattern = noise[index % len(noise)]
        return LazyImage(
            lambda: cv2.addWeighted(image.pixels, share, pattern, 1, 0, dtype=cv2.CV_8U)
        )

    for index, record in enumerate(records):
        if isinstance(record, StereoFrame):
            left, right = dim(record.left, index), dim(record.right, index + 1)
            record = replace(record, left=left, right=right)
        yield record


def light(data):
    truth = Truth(data, "building_easy")
    for share in (1, 0.5, 0.25):
        for settings in (SALIENT, DENSE):
            result = run(dimmed(truth.lap(DIMMED_S), share), truth.track, settings)
            print(f"light {share:.2f}, {settings.mode}: {truth.score(result).rsplit(',', 1)[0]}")


def middlebury(data):
    """The pairs have no calibration; this one puts their disparities within the search."""
    for folder in sorted((data / "middlebury").iterdir()):
        left, right = (
            LazyImage(lambda p=folder / name: cv2.imread(str(p))) for name in ("imL.png", "imR.png")
        )
        true, visible = (
            cv2.imread(str(folder / name), 0) for name in ("groundtruth.png", "nonocc.png")
        )
        true = true / float((folder / "info.txt").read_text().split()[0])
        rig = StereoRig(*true.shape[::-1], 450.0, 450.0, 225.0, 187.0, 0.08)
        depth = DepthImage.of(StereoFrame(0, None, rig, left, right), 1, FAR_M).depth
        errors = abs(rig.fx * rig.baseline_m / depth - true)[(true > 0) & np.isfinite(depth)]
        print(
            f"{folder.name}: {np.isfinite(depth)[visible > 0].mean():.2f} of the visible pixels "
            f"measured, median error {np.median(errors):.2f} px, "
            f"{(errors > 1).mean():.3f} over 1 px"
        )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (buildings, octomap, modes, features, light, middlebury)}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(jobs):
        sys.exit(__doc__)
    cv2.setNumThreads(1)
    for wanted in sys.argv[2:] or jobs:
        jobs[wanted](Path(sys.argv[1]).resolve())
