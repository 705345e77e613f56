"""Small printed boxes to look for: where they stand, and the pictures that teach them."""

from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.pan_tilt import Aim
from salient_slam.sim import textures
from salient_slam.sim.furniture import WALL_NORMALS, shaded
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.world import Box, Face, Item, Room, World

NAMES = ("rice", "tea", "soap", "oats", "cocoa", "salt", "pasta", "sugar", "flour", "lentils")
SIDE_M = 0.1
# Tables and cabinets, but not the tops of shelves or the edges of pictures.
MAX_SUPPORT_HEIGHT_M = 1.25
MIN_SUPPORT_SIDE_M = 0.35
PHOTO_CAMERA = Camera.pinhole(320, 320, 900.0)
PHOTO_DISTANCE_M = 0.5
PHOTO_AIMS = (Aim(0.1, -0.15), Aim(-0.7, -0.15))
"""Nearly face on, and at a corner."""
_UP = np.array([0.0, 0, 1])


def place(world: World, count: int, rng: np.random.Generator) -> None:
    """Stand the first `count` of `NAMES` on tables and cabinets, clear of each other."""
    tops = [
        box
        for box in world.solids
        if box.high[2] < MAX_SUPPORT_HEIGHT_M
        and (box.high - box.low)[:2].min() > MIN_SUPPORT_SIDE_M
    ]
    while len(world.items) < count:
        top = tops[rng.integers(len(tops))]
        low = np.append(rng.uniform(top.low[:2], top.high[:2] - SIDE_M), top.high[2])
        item = Item(NAMES[len(world.items)], Box(low, low + SIDE_M), int(rng.integers(2**32)))
        if not any(item.box.overlaps(other.box) for other in world.items):
            world.items.append(item)
            world.rooms[world.room_at(item.box.centre)].faces += _faces(item)


def pictures(item: Item) -> list[Image]:
    """BGRA views of the item alone, as one would take to teach it."""
    studio = Renderer(World(1, [Room(item.box, faces=_faces(item))], [], []))
    views = []
    for aim in PHOTO_AIMS:
        rotation = aim.head_from_optical()
        eye = item.box.centre - PHOTO_DISTANCE_M * rotation[:3, 2]
        view = studio.render(PHOTO_CAMERA, se3.from_planar(eye * (1 - _UP), eye[2]) @ rotation)
        views.append(np.dstack([view.image, 255 * (view.inverse_depth > 0).astype(np.uint8)]))
    return views


def _faces(item: Item) -> list[Face]:
    """The same print on every side."""
    return [
        Face(*item.box.side(normal), partial(_lit_packet, item.name, normal), item.seed)
        for normal in (*WALL_NORMALS, _UP)
    ]


def _lit_packet(
    name: str, normal: Array, rng: np.random.Generator, width_m: float, height_m: float
) -> Image:
    light = shaded((1.0,), normal)[0]
    return np.asarray(light * textures.packet(rng, width_m, height_m, name), np.uint8)
