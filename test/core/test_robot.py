import numpy as np
import pytest

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, Link, MissingLinkError
from salient_slam.core.records import Mount, Scan
from salient_slam.core.robot import Footprint, Mounts, MountSettings

LEVEL = (0, 0, 0, 1)


def shifted(x):
    return se3.from_quaternion((x, 0, 0), LEVEL)


def test_cameras_get_the_optical_rotation_and_a_laser_none():
    mounts = Mounts(
        laser=MountSettings("laser", x=0.2, roll_deg=180),
        stereo=MountSettings("left", yaw_deg=90),
        ceiling=MountSettings("up", pitch_deg=-90),
    ).by_frame()
    assert list(mounts) == ["laser", "left", "up"]
    np.testing.assert_allclose(
        se3.apply(mounts["laser"], np.array([1, 1, 0])), (1.2, -1, 0), atol=1e-9
    )
    np.testing.assert_allclose(mounts["left"][:3, 2], (0, 1, 0), atol=1e-9)
    # The top of the ceiling's image is towards the robot's back.
    np.testing.assert_allclose(mounts["up"][:3, 1:3].T, [(1, 0, 0), (0, 0, 1)], atol=1e-9)


def test_a_mount_counts_until_tf_has_the_link():
    tree = FrameTree("base", {"/laser": shifted(1), "base": shifted(9)})
    assert tree.is_fixed("base", "laser")
    assert (tree.lookup("base", "laser", 0)[0, 3], tree.lookup("laser", "base", 0)[0, 3]) == (1, -1)
    with pytest.raises(MissingLinkError, match=r"frames\.mounts"):
        tree.lookup("base", "camera", 0)
    tree.add(Link(0, "base", "laser", (2, 0, 0), LEVEL), static=True)
    assert tree.lookup("base", "laser", 0)[0, 3] == 2


def test_a_mount_carries_the_frames_that_a_cameras_own_driver_links_to_it():
    tree = FrameTree("base", {"colour": shifted(1)})
    tree.add(Link(0, "device", "colour", (0.25, 0, 0), LEVEL), static=True)
    tree.add(Link(0, "device", "depth", (0.75, 0, 0), LEVEL), static=True)
    tree.add(Link(0, "odom", "base", (10, 0, 0), LEVEL), static=False)
    assert tree.lookup("base", "depth", 0)[0, 3] == 1.5
    assert tree.lookup("odom", "depth", 0)[0, 3] == 11.5
    assert tree.is_fixed("base", "depth") and not tree.is_fixed("odom", "depth")


def test_only_echoes_from_inside_the_footprint_are_ignored():
    ranges = np.float32([0.15, 0.15, 0.35, 0.25, np.inf, -1])  # Ahead, left, behind, right, ...
    scan = Scan(0, Mount("laser", shifted(0.1)), ranges, 0, np.pi / 2, 0.05, 10)
    kept = Footprint(0.4, 0.2, 0.3).without_own_echoes(scan).ranges
    np.testing.assert_array_equal(kept, np.float32([0.15, np.nan, np.nan, 0.25, np.inf, -1]))
    assert Footprint().without_own_echoes(scan) is scan
