import cv2
import numpy as np
import pytest
from support.ceilings import CAMERAS

from salient_slam.core.geometry.lens import Lens


@pytest.mark.parametrize("name", CAMERAS)
def test_rays_undo_opencvs_projection_far_from_the_axis(name):
    camera = CAMERAS[name]
    rays = np.column_stack([np.random.default_rng(0).uniform(-1, 1, (200, 2)), np.ones(200)])
    project = cv2.fisheye.projectPoints if name == "fisheye" else cv2.projectPoints
    pixels, _ = project(rays[None], np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)
    assert Lens(camera).rays(pixels) == pytest.approx(rays, abs=2e-4)
