import math

import numpy as np
import pytest
from hypothesis import given
from support.geometry import assert_same_pose, quaternions, translations

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import HISTORY, FrameTree, Link, MissingLinkError


def link(parent, child, x=0.0, yaw=0.0, stamp=0.0):
    return Link(stamp, parent, child, (x, 0, 0), (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))


def tree_of(*links, static=True):
    tree = FrameTree()
    for each in links:
        tree.add(each, static)
    return tree


@given(translations, quaternions, translations, quaternions, translations, quaternions)
def test_lookup_goes_up_one_branch_and_down_the_other(t1, q1, t2, q2, t3, q3):
    links = [
        Link(0, "base", "a", t1, q1),
        Link(0, "base", "mast", t2, q2),
        Link(0, "mast", "b", t3, q3),
    ]
    base_from_a, base_from_mast, mast_from_b = (each.parent_from_child() for each in links)
    a_from_b = np.linalg.inv(base_from_a) @ base_from_mast @ mast_from_b
    tree = tree_of(*links)
    np.testing.assert_allclose(tree.lookup("a", "b", 0), a_from_b, atol=1e-8)
    np.testing.assert_allclose(tree.lookup("b", "a", 0) @ a_from_b, np.eye(4), atol=1e-8)


def test_leading_slashes_are_ignored():
    tree = tree_of(link("/base", "laser", x=1))
    assert tree.lookup("base", "/laser", 0)[0, 3] == 1
    assert tree.names == {"base", "laser"}


def test_a_frame_is_linked_to_itself_without_any_tf():
    np.testing.assert_array_equal(FrameTree().lookup("base", "/base", 0), np.eye(4))


def test_a_missing_link_names_the_cause():
    tree = tree_of(link("base", "laser"), link("rig", "camera"))
    with pytest.raises(MissingLinkError, match=r"no transform mentions 'sonar'.*/tf_static"):
        tree.lookup("base", "sonar", 0)
    with pytest.raises(MissingLinkError, match="separate trees, under 'base' and 'rig'"):
        tree.lookup("laser", "camera", 0)


def test_an_invalid_link_is_named():
    tree = tree_of(Link(0, "base", "laser", (0, 0, 0), (0, 0, 0, 0)))
    with pytest.raises(InputError, match="'base' -> 'laser' is not a valid pose"):
        tree.lookup("base", "laser", 0)


def test_a_cycle_does_not_hang():
    with pytest.raises(MissingLinkError):
        tree_of(link("a", "b"), link("b", "a")).lookup("a", "c", 0)


def test_a_restated_mount_replaces_the_old_one():
    tree = tree_of(link("base", "laser", x=1))
    assert tree.lookup("base", "laser", 0)[0, 3] == 1
    tree.add(link("base", "laser", x=2), static=True)
    assert tree.lookup("base", "laser", 0)[0, 3] == 2


def test_a_moving_link_is_interpolated_and_holds_at_its_ends():
    tree = tree_of(link("base", "head", 0, 3.0, 1), link("base", "head", 2, -3.0, 2), static=False)
    for stamp, pose in [(0, (0, 0, 3)), (1.5, (1, 0, math.pi)), (2, (2, 0, -3)), (9, (2, 0, -3))]:
        assert_same_pose(se3.to_planar(tree.lookup("base", "head", stamp)), pose)
    assert not tree.is_fixed("base", "head")


def test_history_is_bounded_and_starts_again_when_time_does():
    links = [link("odom", "base", x=stamp, stamp=stamp) for stamp in range(2 * HISTORY)]
    tree = tree_of(*links, static=False)
    assert tree.lookup("odom", "base", 0)[0, 3] == HISTORY
    tree.add(link("odom", "base", x=-1, stamp=1), static=False)
    assert tree.lookup("odom", "base", 2 * HISTORY)[0, 3] == -1
