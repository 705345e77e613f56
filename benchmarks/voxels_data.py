"""The recordings of the voxel benchmarks, with true poses, and a timed run over one."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.runs import true_track
from salient_slam import Settings, open_bag
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import Voxels
from salient_slam.core.records import LazyImage, Mount, Odometry, StereoFrame
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd


def building(folder: Path):
    """Its odometry and stereo frames, and the true track."""

    def records():
        with open_bag(folder / "bag", Settings().frames) as bag:
            yield from (one for one in bag.records() if isinstance(one, Odometry | StereoFrame))

    return records, true_track(folder)


def kitchen(folder: Path, max_depth_m=np.inf):
    """Hand-held frames a second apart, levelled. The base stands still and the mount moves."""
    (focal, _, cx), (_, _, cy), _ = np.loadtxt(folder / "camera-intrinsics.txt")
    rig = replace(StereoRig.for_depth(Camera.pinhole(640, 480, focal)), cx=cx, cy=cy)
    down = np.loadtxt(folder / "gravity-direction.txt")
    axis = np.cross(down, (0, 0, -1))
    level = np.eye(4)
    level[:3, :3] = Rotation.from_rotvec(
        axis / np.linalg.norm(axis) * np.arccos(-down[2])
    ).as_matrix()
    frames = []
    for index, path in enumerate(sorted(folder.glob("*.depth.png"))):
        name = str(path).removesuffix(".depth.png")
        raw, colour = cv2.imread(str(path), cv2.IMREAD_UNCHANGED), cv2.imread(f"{name}.color.jpg")
        is_valid = (raw > 0) & (raw < 65535) & (raw <= 1000 * max_depth_m)
        depth = np.where(is_valid, raw / 1000, np.nan).astype(np.float32)
        mount = Mount("camera", level @ np.loadtxt(f"{name}.pose.txt"))
        images = LazyImage(lambda one=colour: one), None, LazyImage(lambda one=depth: one)
        frames.append(StereoFrame(float(index), mount, rig, *images))
    floor_m = np.percentile(np.concatenate([cloud(frame)[::50, 2] for frame in frames]), 2)
    for frame in frames:
        frame.mount.base_from_sensor[2, 3] -= floor_m
    return (lambda: frames), Track(np.arange(len(frames)), np.zeros((len(frames), 3)))


def cloud(frame):
    """Every valid pixel of a depth frame, in the base frame."""
    rig, depth = frame.rig, frame.depth.pixels
    rows, columns = np.nonzero(np.isfinite(depth))
    points = rig.triangulate(np.c_[columns, rows], rig.fx * rig.baseline_m / depth[rows, columns])
    return se3.apply(frame.mount.base_from_sensor, points)


@dataclass
class Run:
    views: list
    mapper: VoxelMapper
    voxels: Voxels
    cpu_s: float
    """From the frames, undecoded in a bag, to the voxels."""


def run(records, track, settings) -> Run:
    front_end, mapper, views, cpu_s = VoxelFrontEnd(settings), VoxelMapper(settings), [], 0.0
    for record in records:
        start = time.process_time()
        if isinstance(record, Odometry):
            front_end.add_odometry(record)
        elif view := front_end.process(record):
            mapper.add(view)
            views.append(view)
        cpu_s += time.process_time() - start
    start = time.process_time()
    mapper.follow(track)
    voxels = mapper.voxels()
    return Run(views, mapper, voxels, cpu_s + time.process_time() - start)


def are_near(indices, others, voxels=1):
    """For each of the voxels, whether one of the others is within so many along every axis."""
    if not len(others):
        return np.zeros(len(indices), bool)
    return cKDTree(others).query(indices, p=np.inf)[0] <= voxels
