import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.io.cameras.depth_registration import DepthRegistration
from salient_slam.io.cameras.images import ImageSetupError
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.simulation import STEREO_MOUNT, Simulation, SimulatorSettings

COLOUR = Camera.pinhole(160, 120, 130.0)
RIG = StereoRig.for_depth(COLOUR)


def test_depth_from_another_place_lens_and_size_becomes_what_the_colour_camera_sees():
    renderer = Renderer(Simulation(SimulatorSettings(rows=1)).world)
    source, pose = Camera.pinhole(128, 96, 90.0), STEREO_MOUNT.base_from_sensor
    turn = Rotation.from_rotvec([0.03, -0.06, 0.02]).as_quat()
    rig_from_source = se3.from_quaternion((0.05, 0.01, 0.1), turn)
    measured = 1 / renderer.render(source, pose @ rig_from_source).inverse_depth
    registered = DepthRegistration(source, RIG, rig_from_source)(measured)
    errors = np.abs(registered * renderer.render(COLOUR, pose).inverse_depth - 1)
    assert np.mean(errors < 0.02) > 0.85
    assert np.nanmedian(errors) < 0.004


def test_the_nearer_surface_hides_the_further_and_its_shadow_stays_unknown():
    depth = np.full((120, 160), 6.5, np.float32)
    depth[:, 60:80] = 0.65
    row = DepthRegistration(COLOUR, RIG, se3.from_planar(np.array([-0.05, 0, 0])))(depth)[60]
    assert np.flatnonzero(row < 1).tolist() == list(range(50, 70))
    assert np.isnan(row[70:79]).all()


def test_registered_depth_is_kept_or_only_resized():
    register = DepthRegistration(COLOUR, RIG, np.eye(4))
    depth = np.random.default_rng(0).uniform(1, 5, (120, 160)).astype(np.float32)
    np.testing.assert_array_equal(register(depth), depth)
    half = depth[:60, :80]
    np.testing.assert_array_equal(register(half), half.repeat(2, 0).repeat(2, 1))
    with pytest.raises(ImageSetupError, match="160x90 but their CameraInfo is for 160x120"):
        register(depth[:90])
