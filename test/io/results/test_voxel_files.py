import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.voxel_scene import CRATE, WALL, depth_frame, mapped, view_of

from salient_slam.core.maps.voxels import Voxels
from salient_slam.io.results.voxel_files import octree_bytes, write_voxels

INDEX = st.integers(-3, 3) | st.integers(-32768, 32767)


def voxels_of(occupied, free):
    return Voxels(*(np.array(one, np.int32).reshape(-1, 3) for one in (occupied, free)), 0.05)


def reopened(voxels):
    """OctoMap's tree of our file, once it is seen to write the same tree back."""
    tree = pytest.importorskip("octomap").OcTree(1.0)
    with tempfile.TemporaryDirectory() as folder:
        write_voxels(voxels, Path(folder))
        assert tree.readBinary(f"{folder}/voxels.bt".encode())
        tree.writeBinary(f"{folder}/again.bt".encode())
        ours, theirs = (Path(folder, name).read_bytes() for name in ("voxels.bt", "again.bt"))
    assert ours.partition(b"id OcTree")[2] == theirs.partition(b"id OcTree")[2]
    return tree


def labels(tree, indices):
    return set(tree.getLabels((np.reshape(indices, (-1, 3)) + 0.5) * 0.05).tolist())


def test_octomap_opens_a_map():
    voxels = mapped([view_of(depth_frame([WALL, CRATE]))] * 2).voxels()
    tree = reopened(voxels)
    assert tree.getResolution() == 0.05
    assert labels(tree, voxels.occupied) == {1}
    assert labels(tree, voxels.free) == {0}
    assert labels(tree, [(40, 0, 2), (70, 0, 10)]) == {-1}


@settings(max_examples=15)
@given(st.dictionaries(st.tuples(INDEX, INDEX, INDEX), st.booleans(), max_size=30))
@example({})
@example(dict.fromkeys(np.ndindex(4, 4, 5), True))
def test_octomap_finds_every_voxel(states):
    occupied, free = ([at for at in states if states[at] is state] for state in (True, False))
    tree = reopened(voxels_of(occupied, free))
    assert labels(tree, occupied) == {1 for _ in occupied}
    assert labels(tree, free) == {0 for _ in free}


def test_voxels_beyond_the_tree_do_not_wrap_round():
    near = [(1, 2, 3)]
    assert octree_bytes(voxels_of([*near, (40000, 0, 0)], [])) == octree_bytes(voxels_of(near, []))


def test_the_ply_holds_the_occupied_centres(tmp_path):
    write_voxels(voxels_of([(0, -1, 20)], [(5, 5, 5)]), tmp_path)
    head, body = (tmp_path / "voxels.ply").read_bytes().split(b"end_header\n")
    assert b"element vertex 1\n" in head
    assert np.frombuffer(body, "<f4") == pytest.approx([0.025, -0.025, 1.025])
