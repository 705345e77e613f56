import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.sim import building
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.route import tour
from salient_slam.sim.sensors import CameraModel, with_barrel_distortion
from salient_slam.sim.visibility import visible_rooms
from salient_slam.sim.world import Box, Face, Room, World

CAMERA = Camera.pinhole(160, 120, 110)
WORLD = building.build(2, 3, "varied", np.random.default_rng(4))
RENDERER = Renderer(WORLD)
ROUTE = tour(WORLD, 1, 0.0, np.random.default_rng(4))


def looking(position, yaw=0.0, pitch=0.0):
    quaternion = Rotation.from_euler("yz", [pitch, yaw]).as_quat()
    return se3.from_quaternion(position, quaternion) @ se3.BODY_FROM_OPTICAL


def cast_depths(pose, pixels):
    """By brute force, against the solids: shares nothing with the renderer."""
    rays = np.column_stack([pixels, np.ones(len(pixels))]) @ np.linalg.inv(CAMERA.matrix).T
    rays, eye = rays @ pose[:3, :3].T + 1e-12, pose[:3, 3]
    sides = (np.array([(box.low, box.high) for box in WORLD.solids])[:, :, None] - eye) / rays
    enters, leaves = sides.min(axis=1).max(axis=-1), sides.max(axis=1).min(axis=-1)
    solids = np.where((enters > 0) & (enters <= leaves), enters, np.inf).min(axis=0)
    return np.minimum(solids, (building.CEILING_M * (rays[:, 2] > 0) - eye[2]) / rays[:, 2])


def assert_true_depth(pose):
    pixels = np.mgrid[0:160:5, 0:120:5].reshape(2, -1).T
    inverse_depth = RENDERER.render(CAMERA, pose).inverse_depth
    assert inverse_depth.min() > 0
    np.testing.assert_allclose(
        1 / inverse_depth[tuple(pixels.T[::-1])], cast_depths(pose, pixels), 1e-4
    )


def card(texture, centre, size):
    """A renderer of one face that looks along -x, before a black background."""
    box = Box(np.subtract(centre, (0, size / 2, size / 2)), np.add(centre, (0, size / 2, size / 2)))
    face = Face(*box.side(np.array([-1.0, 0, 0])), lambda *_: cv2.merge([texture] * 3), 0)
    return Renderer(World(1, [Room(box, faces=[face])], [], []))


def centroid(image):
    moments = cv2.moments(np.where(image[..., 0] > 10, image[..., 0], 0))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def project(camera, pose, point):
    in_camera = se3.apply(se3.inverse(pose), np.array([point], float))
    return cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[
        0
    ].ravel()


@settings(max_examples=40)
@given(st.floats(0, 1), st.floats(-3.2, 3.2), st.floats(-1.6, 1.6))
def test_depth_agrees_with_ray_casting(progress, yaw, pitch):
    x, y, _ = ROUTE.at(progress * ROUTE.stamps[-1])
    assert_true_depth(looking((x, y, 0.9), yaw, pitch))


@pytest.mark.parametrize("offset_m", [-0.2, -0.03, 0, 0.005, 0.1])
def test_no_room_is_lost_in_a_doorway(offset_m):
    for yaw in np.arange(8) * np.pi / 4:
        assert_true_depth(
            looking(WORLD.doors[0].opening.centre + np.array([offset_m, 0.1, 0]), yaw)
        )


@pytest.mark.parametrize("y", np.linspace(0.1, 0.12, 5))
def test_edges_and_textures_are_placed_to_a_fraction_of_a_pixel(y):
    blob = cv2.GaussianBlur(np.pad(np.full((20, 20), 255, np.uint8), 90), (0, 0), 4)
    pose, centre = looking((0, 0, 0), 0.1, 0.05), (2, y, y)
    for renderer in (card(np.full((8, 8), 255, np.uint8), centre, 0.11), card(blob, centre, 1)):
        found = centroid(renderer.render(CAMERA, pose).image)
        np.testing.assert_allclose(found, project(CAMERA, pose, centre), atol=0.06)


def test_the_lens_distorts_as_its_calibration_says():
    camera, pose, centre = with_barrel_distortion(CAMERA), looking((0, 0, 0)), (2, 1.3, 0.9)
    renderer = card(np.full((8, 8), 255, np.uint8), centre, 0.1)
    found = centroid(CameraModel(renderer, camera, np.random.default_rng(0)).capture(pose, 0))
    np.testing.assert_allclose(found, project(camera, pose, centre), atol=0.15)
    assert np.linalg.norm(found - project(CAMERA, pose, centre)) > 5


def test_a_fine_pattern_at_a_slant_blurs_rather_than_aliases():
    checks = (np.indices((1000, 1000)).sum(axis=0) % 2 * 255).astype(np.uint8)
    view = card(checks, (0.4, 0, 0), 4).render(CAMERA, looking((0, -2, 0), 1.2))
    inside = cv2.erode((view.inverse_depth > 0).astype(np.uint8), np.ones((3, 3))) > 0
    inside &= view.inverse_depth < 1  # nearer than this, pixels can resolve the checks
    assert inside.mean() > 0.15
    assert view.image[inside].std() < 10


def test_rooms_behind_walls_are_not_drawn():
    world = building.build(5, 8, "blank", np.random.default_rng(0))
    pose = looking((0, 0, 0.9), 0.8)
    projection = CAMERA.matrix @ se3.inverse(pose)[:3]
    assert len(visible_rooms(world, pose[:3, 3], projection, np.array([0, 0, 160, 120]))) < 6


def test_a_nearly_level_edge_has_no_steps():
    renderer = card(np.full((8, 8), 255, np.uint8), (2, 0, -5), 10.5)
    roll = se3.from_planar(np.array([0, 0, 0.05]))
    heights_px = renderer.render(CAMERA, looking((0, 0, 0)) @ roll).image[..., 0].sum(axis=0) / 255
    np.testing.assert_allclose(abs(np.diff(heights_px)), 0.05, atol=0.01)
