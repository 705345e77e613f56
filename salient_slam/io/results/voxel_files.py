"""The voxels as a point cloud, and as the binary tree that OctoMap opens."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.maps.voxels import Voxels

PLY, OCTREE = "voxels.ply", "voxels.bt"
# An OctoMap has 16 levels below its root, with the origin in the middle.
LEVELS = 16
# The two bits that a node has in its parent's two bytes.
FREE, OCCUPIED, INNER = 1, 2, 3
_ALL_EIGHT = 0x5555
_VOXELS_AT_ONCE = 1 << 18


def write_voxels(voxels: Voxels, folder: Path) -> None:
    """Write voxels.ply and voxels.bt into an existing folder."""
    (folder / PLY).write_bytes(ply_bytes(voxels.centres))
    (folder / OCTREE).write_bytes(octree_bytes(voxels))


def ply_bytes(points: Array) -> bytes:
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz") + "end_header\n"
    return head.encode() + points.astype("<f4").tobytes()


def octree_bytes(voxels: Voxels) -> bytes:
    """Built from the leaves up; eight like children become one leaf.

    The tree reaches 32,768 voxels from the origin, and holds none beyond.
    """
    paths = np.concatenate([*_leaves(voxels.free, FREE), *_leaves(voxels.occupied, OCCUPIED)])
    # In place, and in small types: a large building has tens of millions of free voxels.
    paths.sort()
    kinds = paths.astype(np.uint16) & 3
    paths >>= 2
    count, places, words = min(len(paths), 1), [], []
    for level in range(1, LEVELS + 1):
        kinds <<= 2 * (paths.astype(np.uint16) & 7)
        paths >>= 3
        is_first = np.ones(len(paths), bool)
        is_first[1:] = paths[1:] != paths[:-1]
        firsts = np.flatnonzero(is_first)
        children = np.bitwise_or.reduceat(kinds, firsts)
        broods, paths = np.diff(firsts, append=len(paths)), paths[firsts]
        kinds = np.full(len(paths), INNER, np.uint16)
        for kind in (FREE, OCCUPIED):
            kinds[children == kind * _ALL_EIGHT] = kind
        is_inner = kinds == INNER
        count += int(broods[is_inner].sum())
        # Depth first: by the first leaf below a node, and a parent before its child.
        places.append((paths[is_inner] << 3 * level) * LEVELS + LEVELS - level)
        words.append(children[is_inner])
    body = np.concatenate(words)[np.argsort(np.concatenate(places))].astype("<u2")
    head = f"# Octomap OcTree binary file\nid OcTree\nsize {count}\nres {voxels.resolution_m}\n"
    return f"{head}data\n".encode() + body.tobytes()


def _leaves(indices: Array, kind: int) -> Iterator[Array]:
    """The way from the root to each voxel, and then its kind in two bits.

    The way has three bits a level: x, y and z from the lowest up.
    """
    each = np.arange(1 << LEVELS, dtype=np.int64)
    spread = np.sum([(each >> bit & 1) << 3 * bit for bit in range(LEVELS)], axis=0)
    for some in np.array_split(indices, len(indices) // _VOXELS_AT_ONCE + 1):
        keys = some.T + (1 << LEVELS - 1)
        x, y, z = keys[:, ((keys >= 0) & (keys < 1 << LEVELS)).all(axis=0)]
        yield (spread[x] | spread[y] << 1 | spread[z] << 2) << 2 | kind
