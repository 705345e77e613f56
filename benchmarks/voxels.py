"""The voxel map on true poses: its cost, its depth, and the paper's two comparisons."""

import json
import runpy
import time
from dataclasses import replace
from itertools import takewhile
from operator import attrgetter

import cv2
import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.voxels_data import are_near, building, cloud, kitchen, run
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.core.records import LazyImage, StereoFrame
from salient_slam.mapping.voxels.evidence import evidence_of
from salient_slam.mapping.voxels.projection import in_the_way
from salient_slam.mapping.voxels.volume import Volume, is_occupied
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.motion_saliency.front_end import STEREO_WIDTH_PX, VoxelFrontEnd
from salient_slam.perception.motion_saliency.keypoints import DETECTORS, matched_keypoints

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
        """The count of voxels, their precision and their mean error."""
        errors = self.errors_m(result.voxels.centres)
        return len(result.voxels.occupied), f"{np.mean(errors <= 0.1):.3f}", f"{errors.mean():.3f}"


def camera_pose(track, record):
    return se3.from_planar(track.at(record.stamp)) @ record.mount.base_from_sensor


def octomap(data, found):
    """Both get every valid pixel within the range. OctoMap gets them ready in the map frame."""
    from octomap import OcTree

    records, _ = kitchen(data / "kitchen_rgbd", DENSE.range_m)
    # Without the mapper, which would save time by forgetting views from one place.
    start, front_end, volume = time.process_time(), VoxelFrontEnd(DENSE), Volume()
    for frame in records():
        volume.add(evidence_of(front_end.process(frame), frame.mount.base_from_sensor, DENSE))
    ours, our_s = volume.indices(is_occupied), time.process_time() - start
    rows = []
    for discretize in (False, True):
        tree, cpu_s = OcTree(DENSE.resolution_m), 0.0
        for frame in records():
            points, origin = cloud(frame), frame.mount.base_from_sensor[:3, 3].copy()
            start = time.process_time()
            tree.insertPointCloud(points, origin, discretize=discretize)
            cpu_s += time.process_time() - start
        theirs = np.floor(tree.extractPointCloud()[0] / DENSE.resolution_m)
        precision, recall = are_near(ours, theirs).mean(), are_near(theirs, ours).mean()
        what, f1 = "OctoMap" + ", `discretize`" * discretize, 2 / (1 / precision + 1 / recall)
        speed = found.aim(f"Dense voxels: speed over {what}", cpu_s / our_s, ">=", 3, ".1f")
        rows.append((what, speed, found.aim(f"Dense voxels: F1 with {what}", f1, ">=", 0.9, ".2f")))
    found.table("octomap", ["Dense mode against", "Times as fast", "F1 within one voxel"], rows)


def modes(data, found):
    """Of the obstacle voxels that dense mode has near the camera, the share that salient has."""
    easy = Truth(data, "building_easy")
    sets = {"kitchen_rgbd": kitchen(data / "kitchen_rgbd"), "building_easy": (easy.lap, easy.track)}
    rows = []
    for name, (records, track) in sets.items():
        tries = range(5 if name == "kitchen_rgbd" else 1)  # It is short, and so noisy.
        runs = [[run(records(), track, mode) for mode in (SALIENT, DENSE)] for _ in tries]
        salient, dense = (min(one, key=attrgetter("cpu_s")) for one in zip(*runs, strict=True))
        mapped = in_the_way(dense.voxels.occupied, DENSE)
        was_ahead = np.zeros(len(mapped), bool)
        for view in dense.views:
            pose = camera_pose(track, view)
            hits = in_the_way(evidence_of(view, pose, DENSE).hits(), DENSE)
            distances_m = np.linalg.norm((hits + 0.5) * DENSE.resolution_m - pose[:3, 3], axis=1)
            was_ahead |= are_near(mapped, hits[distances_m <= AHEAD_M], 0)
        same, near = (
            are_near(mapped[was_ahead], salient.voxels.occupied, n).mean() for n in (0, 1)
        )
        what = f"Salient voxels, {name}"
        cost = found.aim(f"{what}: time over dense", salient.cpu_s / dense.cpu_s, "<=", 0.5, ".2f")
        kept = found.aim(f"{what}: obstacles kept", near, ">=", 0.95, ".2f")
        rows.append((name, cost, kept, f"{same:.2f}"))
    header = ["Salient mode on", "Time over dense", "Obstacles kept, to one voxel", "Exactly"]
    found.table("voxel_modes", header, rows)


def features(data, found):
    rows = []
    truth = Truth(data, "building_easy")
    frames = [one for one in truth.lap() if isinstance(one, StereoFrame)][::10]
    images = [DepthImage.of(one, one.rig.width // STEREO_WIDTH_PX, FAR_M) for one in frames]
    for name in DETECTORS:
        start, placed = time.process_time(), []
        matched = [matched_keypoints(image, name) for image in images]
        cpu_ms = 1000 * (time.process_time() - start) / len(images)
        for frame, image, pixels in zip(frames, images, matched, strict=True):
            points = image.points()[:, pixels[0], pixels[1]].T
            points = points[points[:, 2] <= SALIENT.range_m]
            placed.append(se3.apply(camera_pose(truth.track, frame), points))
        errors = truth.errors_m(np.concatenate(placed))
        result = run(truth.lap(), truth.track, replace(SALIENT, features=name))
        figures = f"{len(errors) / len(images):.0f}", f"{cpu_ms:.1f}", f"{np.median(errors):.3f}"
        rows.append((f"`{name}`", *figures, truth.score(result)[1]))
    header = ["Keypoints a view", "Finding and matching, ms", "Median keypoint error, m"]
    found.table("voxel_features", ["`voxels.features`", *header, "Map precision"], rows)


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


def light(data, found):
    truth, rows = Truth(data, "building_easy"), []
    for share in (1, 0.5, 0.25):
        rows.append([f"{share:.0%}"])
        for settings in (SALIENT, DENSE):
            rows[-1] += truth.score(run(dimmed(truth.lap(DIMMED_S), share), truth.track, settings))
    each = "precision", "mean error, m"
    found.table("voxel_light", ["Light", "Salient: voxels", *each, "Dense: voxels", *each], rows)


def middlebury(data, found):
    """The pairs have no calibration; this one puts their disparities within the search."""
    rows = []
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
        measured = f"{np.isfinite(depth)[visible > 0].mean():.0%}"
        rows.append(
            (folder.name, f"{np.median(errors):.2f}", f"{(errors > 1).mean():.0%}", measured)
        )
    header = ["Dense stereo on", "Median error, px", "Over 1 px", "Visible pixels measured"]
    found.table("middlebury", header, rows)


def measure(bench: Bench) -> Findings:
    found = Findings()
    for part in (octomap, modes, features, light, middlebury):
        part(bench.data, found)
    return found
