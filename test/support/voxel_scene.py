"""A floor with boxes on it, as a depth camera, a stereo pair and a laser see it."""

from dataclasses import replace

import cv2
import numpy as np

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.core.records import LazyImage, Mount, Scan, StereoFrame
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd

RIG = StereoRig(320, 240, 225.0, 225.0, 159.5, 119.5, 0.12)
FINE_RIG = StereoRig(640, 240, 450.0, 450.0, 319.5, 119.5, 0.12)
DEPTH_RIG = StereoRig(160, 120, 112.0, 112.0, 79.5, 59.5, 0.45)
MOUNT = Mount("camera", se3.from_planar(np.zeros(3), 0.6) @ se3.BODY_FROM_OPTICAL)
HOME = (0.0, 0.0, 0.0)

# A box is its lowest and its highest corner.
WALL = ((2.82, -4, 0), (2.9, 4, 2.5))
CRATE = ((1.52, -0.3, 0), (1.8, 0.3, 0.42))
TABLE = [
    ((1.82, -0.6, 0.68), (2.3, 0.6, 0.76)),
    *(((x, y, 0), (x + 0.05, y + 0.05, 0.68)) for x in (1.85, 2.22) for y in (-0.57, 0.52)),
]
_TEXTURE = np.random.default_rng(0).uniform(-40, 40, (256, 256)).astype(np.float32)


def cast(boxes, origin, rays):
    """How many lengths of each (n, 3) ray it is to a surface, and which: 0 is the floor."""
    rays = np.where(rays == 0, 1e-9, rays).T
    reach = [np.where(rays[2] < 0, -origin[2] / rays[2], np.inf)]
    for box in boxes:
        low, high = (np.array(box) - origin)[..., None] / rays
        near, far = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
        reach.append(np.where((near > 0) & (near < far), near, np.inf))
    return np.min(reach, axis=0), np.argmin(reach, axis=0)


def render(boxes, map_from_camera, rig, plain=()):
    """A grey image and its depth. Surfaces have a shade each and, unless `plain`, a texture."""
    rows, columns = np.indices((rig.height, rig.width)).reshape(2, -1)
    rays = np.c_[(columns - rig.cx) / rig.fx, (rows - rig.cy) / rig.fy, np.ones(len(rows))]
    origin, rays = map_from_camera[:3, 3], rays @ map_from_camera[:3, :3].T
    depth, which = (one.reshape(rig.height, -1) for one in cast(boxes, origin, rays))
    x, y, z = np.moveaxis(
        origin + rays.reshape(*depth.shape, 3) * depth.clip(0, 9)[..., None], 2, 0
    )
    u, v = np.float32([35 * y + 10 * x, 35 * z + 8 * x])
    texture = cv2.remap(_TEXTURE, u, v, cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP)
    is_textured = np.array([True, *(box not in plain for box in boxes)])[which] & (depth < 9)
    image = np.array([110, 190, 90, 50, 50, 50, 50])[which] + texture * is_textured
    image += np.random.default_rng(int(1e3 * abs(origin).sum())).normal(0, 1, image.shape)
    return image.clip(0, 255).astype(np.uint8), np.where(depth < 9, depth, np.nan).astype("f4")


def depth_frame(boxes, stamp=0.0, pose=HOME, mount=MOUNT):
    image, depth = render(boxes, se3.from_planar(pose) @ mount.base_from_sensor, DEPTH_RIG)
    return StereoFrame(
        stamp, mount, DEPTH_RIG, LazyImage(lambda: image), None, LazyImage(lambda: depth)
    )


def stereo_frame(boxes, plain=(), rig=RIG):
    left, right = (
        render(boxes, se3.from_planar((0, -shift, 0)) @ MOUNT.base_from_sensor, rig, plain)[0]
        for shift in (0, rig.baseline_m)
    )
    return StereoFrame(0.0, MOUNT, rig, LazyImage(lambda: left), LazyImage(lambda: right))


def scan(boxes, stamp):
    angles = np.linspace(-1, 1, 401)
    rays = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    ranges = cast(boxes, np.array([0, 0, 0.3]), rays)[0]
    return Scan(stamp, Mount("laser", se3.from_planar(HOME, 0.3)), ranges, -1.0, 0.005, 0.1, 10.0)


def view_of(frame, **settings):
    return VoxelFrontEnd(VoxelSettings(**settings)).process(frame)


def track_of(poses, start=0.0):
    """A pose each second."""
    return Track(start + np.arange(len(poses)), np.array(poses, float))


def mapped(views, poses=None):
    """A mapper that was given the views a second apart, by default from a standing robot."""
    mapper = VoxelMapper(VoxelSettings())
    for stamp, view in enumerate(views):
        mapper.add(replace(view, stamp=float(stamp)))
    mapper.follow(track_of([HOME] * len(views) if poses is None else poses))
    return mapper


def inside(points, box, margin=0.0):
    return ((points > np.subtract(box[0], margin)) & (points < np.add(box[1], margin))).all(axis=1)


def cell(grid, x, y):
    column, row = np.floor((np.array([x, y]) - grid.origin) / grid.resolution_m).astype(int)
    is_on_it = 0 <= row < grid.cells.shape[0] and 0 <= column < grid.cells.shape[1]
    return grid.cells[row, column] if is_on_it else -1
