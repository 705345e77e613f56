"""Pinhole views of the world: one homography for each face, and a depth buffer.

The homography takes a pixel (x, y, 1) to (a, b, 1) / depth, where a and b run from 0 to 1 over
the face. So inverse depth and the face's four borders are all linear in the pixel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.sim.antialias import BORDERS, smooth_edges
from salient_slam.sim.visibility import pixel_bounds, visible_rooms
from salient_slam.sim.world import Face, Mover, World

# About five rooms' worth, at every level of detail in use.
CACHED_TEXTURES = 1500
# A face is drawn in strips whose depth varies by this factor, each from its own mip level.
STRIP_DEPTH_RATIO = 1.5
# Faces that share an edge overlap by this much, so that rounding leaves no crack.
_SEAM_PX = 1e-6
_UNIT_SQUARE = np.array([[0.0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


@dataclass(frozen=True, eq=False)
class Rendering:
    """What a camera sees, free of noise."""

    image: Image
    inverse_depth: Array
    """1/m along the optical axis, at pixel centres; zero where there is nothing."""


class Renderer:
    """Draws a world that does not change, from any pose and with any focal length."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._frames = [_frames(room.faces) for room in world.rooms]
        self._texture = lru_cache(CACHED_TEXTURES)(self._shrunk_texture)

    def render(
        self, camera: Camera, world_from_optical: Transform, movers: Sequence[Mover] = ()
    ) -> Rendering:
        """The view through `camera.matrix`, without distortion."""
        shape = (camera.height, camera.width)
        view = Rendering(np.zeros((*shape, 3), np.uint8), np.zeros(shape, np.float32))
        owners = np.zeros(shape, np.uint16)
        homographies = [np.zeros((3, 3))]  # of owner 0, the void
        for _, face, homography, window in self._candidates(camera, world_from_optical, movers):
            if self._draw(view, owners, len(homographies), face, homography, window):
                homographies.append(homography)
        smooth_edges(view.image, owners, np.array(homographies))
        return view

    def _candidates(
        self, camera: Camera, world_from_optical: Transform, movers: Sequence[Mover]
    ) -> list[tuple[float, Face, Array, list[int]]]:
        """Faces that are turned to the camera and may be in view, roughly the nearest first."""
        eye = world_from_optical[:3, 3]
        projection = camera.matrix @ se3.inverse(world_from_optical)[:3]
        image = np.array([0, 0, camera.width, camera.height])
        found: list[tuple[float, Face, Array, list[int]]] = []
        groups = [
            (self._world.rooms[room].faces, self._frames[room], window)
            for room, window in visible_rooms(self._world, eye, projection, image).items()
        ]
        groups += [
            (mover.faces, _frames(mover.faces) + np.outer(mover.offset, (0, 0, 1)), image)
            for mover in movers
        ]
        for group, frames, window in groups:
            pixel_from_face = projection[:, :3] @ frames
            pixel_from_face[..., 2] += projection[:, 3]
            corners = _UNIT_SQUARE @ pixel_from_face.transpose(0, 2, 1)
            bounds = pixel_bounds(corners, window)
            facing = np.linalg.det(pixel_from_face) > 1e-6
            shown = np.flatnonzero(facing & (bounds[:, :2] < bounds[:, 2:]).all(axis=1))
            faces = [group[index] for index in shown]
            depths = corners[shown, :, 2].max(axis=1)
            homographies = np.linalg.inv(pixel_from_face[shown])
            found += zip(depths, faces, homographies, bounds[shown].tolist(), strict=True)
        return sorted(found, key=lambda candidate: candidate[0])

    def _draw(
        self,
        view: Rendering,
        owners: Array,
        owner: int,
        face: Face,
        homography: Array,
        box: list[int],
    ) -> bool:
        """Paint the pixels where a face is the nearest so far; False if there are none."""
        left, top, right, bottom = box
        starts, stops = _spans(homography, np.arange(top, bottom), left, right)
        filled = np.flatnonzero(starts < stops)
        if not len(filled):
            return False
        starts, stops = (ends[filled[0] : filled[-1] + 1, None] for ends in (starts, stops))
        left, right = int(starts.min()), int(stops.max())
        top, bottom = top + int(filled[0]), top + int(filled[-1]) + 1
        window = np.s_[top:bottom, left:right]

        columns, rows = np.arange(left, right, dtype=np.int16), np.arange(top, bottom)[:, None]
        by_x, by_y, offset = homography[2]
        inverse_depth = (by_x * columns).astype("f4") + (by_y * rows + offset).astype("f4")
        mask = (
            (inverse_depth > view.inverse_depth[window]) & (columns >= starts) & (columns < stops)
        )
        if not mask.any():
            return False
        np.copyto(view.inverse_depth[window], inverse_depth, where=mask)
        np.copyto(owners[window], owner, where=mask)
        for x, y, width, height in _strips(mask.view(np.uint8), inverse_depth):
            strip = np.s_[y : y + height, x : x + width]
            shifted = homography @ np.array([[1, 0, left + x], [0, 1, top + y], [0, 0, 1]])
            colours = self._sample(face, shifted, mask[strip])
            cv2.copyTo(colours, mask[strip].view(np.uint8), view.image[window][strip])
        return True

    def _sample(self, face: Face, homography: Array, mask: Array) -> Image:
        """Warp the texture, shrunk along each of its axes to about a texel a pixel."""
        height, width = mask.shape
        middle = np.flatnonzero(mask[height // 2])
        x, y = (
            (middle[len(middle) // 2], height // 2) if len(middle) else np.argwhere(mask)[0, ::-1]
        )
        a, b, inverse_depth = (homography @ (x, y, 1)).tolist()
        jacobian = homography[:2, :2] - np.outer((a, b), homography[2, :2]) / inverse_depth
        rows, columns = self._texture(face, 0, 0).shape[:2]
        texels_a_pixel = np.hypot(*jacobian.T) * (columns, rows) / inverse_depth
        texture = self._texture(face, *(round(math.log2(max(t, 1))) for t in texels_a_pixel))
        rows, columns = texture.shape[:2]
        texel_from_face = np.array([[columns, 0, -0.5], [0, rows, -0.5], [0, 0, 1]])
        return cv2.warpPerspective(
            texture,
            texel_from_face @ homography,
            (width, height),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _shrunk_texture(self, face: Face, halvings_across: int, halvings_down: int) -> Image:
        if halvings_across == halvings_down == 0:
            return face.texture()
        full = self._texture(face, 0, 0)
        # OpenCV 4.5 cannot warp a single texel.
        size = max(full.shape[1] >> halvings_across, 2), max(full.shape[0] >> halvings_down, 2)
        return cv2.resize(full, size, interpolation=cv2.INTER_AREA)


def _frames(faces: list[Face]) -> Array:
    """(n, 3, 3), each from (a, b, 1) on a face to the world."""
    return np.array([np.column_stack([face.across, face.down, face.corner]) for face in faces])


def _spans(homography: Array, rows: Array, left: int, right: int) -> tuple[Array, Array]:
    """For each row, the first column inside the face and the first after it."""
    by_x, by_y, offset = (BORDERS @ homography).T[..., None]
    by_x = np.where(by_x == 0, 1e-30, by_x)
    crossings = -(by_y * rows + offset) / by_x
    starts = np.ceil(np.where(by_x > 0, crossings, left).max(axis=0) - _SEAM_PX)
    stops = np.floor(np.where(by_x < 0, crossings, right).min(axis=0) + _SEAM_PX) + 1
    spans = np.clip([starts, stops], left, right).astype(np.int16)
    return spans[0], spans[1]


def _strips(mask: Array, inverse_depth: Array) -> list[tuple[int, int, int, int]]:
    """Cut a mask into rectangles (x, y, width, height) of nearly even depth."""
    least, most, _, _ = cv2.minMaxLoc(inverse_depth, mask)
    count = math.ceil(math.log(most / least) / math.log(STRIP_DEPTH_RATIO))
    if count <= 1:
        return [_rectangle(mask, 0, 0)]
    row, column = inverse_depth[len(mask) // 2], inverse_depth[:, mask.shape[1] // 2]
    by_columns = abs(row[-1] - row[0]) > abs(column[-1] - column[0])
    profile = row if by_columns else column
    bands = np.digitize(profile, least * (most / least) ** (np.arange(1, count) / count))
    cuts = [0, *(np.flatnonzero(np.diff(bands)) + 1).tolist(), len(profile)]
    strips = [
        _rectangle(mask[:, start:stop], start, 0)
        if by_columns
        else _rectangle(mask[start:stop], 0, start)
        for start, stop in pairwise(cuts)
    ]
    return [strip for strip in strips if strip[2]]


def _rectangle(mask: Array, left: int, top: int) -> tuple[int, int, int, int]:
    x, y, width, height = cv2.boundingRect(mask)
    return left + x, top + y, width, height
