import numpy as np
from support.geometry import assert_same_pose, pose_jacobian

from salient_slam.core.geometry import se2
from salient_slam.estimation.graph.preintegration import preintegrate
from salient_slam.estimation.motion.relative_motion import RelativeMotion

NOISE, BY_ERRORS = 1e-6 * np.eye(3), np.array([[0.1, 0], [0, 0.2], [0.05, -0.1]])


def truth(start, end):
    """From rest, ever faster."""
    return se2.between(*(np.array([t**2, 0.1 * t**3, 0.3 * t**2]) for t in (start, end)))


def wheels(start, end):
    return RelativeMotion(
        "", start, end, truth(start, end), 100 * NOISE, "", np.zeros(1), np.ones((3, 1))
    )


def seen(start, end, off=(0, 0, 0), assumed=(0, 0), **more):
    step = truth(start, end) + off + BY_ERRORS @ assumed
    return RelativeMotion(
        "laser", start, end, step, NOISE, "", np.array(assumed), BY_ERRORS, **more
    )


def test_steps_are_divided_as_the_robot_moved_and_not_by_time():
    motion, dispute = preintegrate([seen(0, 1), seen(1, 2)], 0.5, 1.5, wheels)
    assert_same_pose(motion.step, truth(0.5, 1.5))
    assert not dispute.any()


def test_a_gap_is_bridged_by_dead_reckoning_and_widens_the_step():
    motion, _ = preintegrate([seen(0, 0.4), seen(0.6, 1)], 0, 1, wheels)
    assert_same_pose(motion.step, truth(0, 1))
    assert motion.covariance[2, 2] > 100 * NOISE[2, 2]
    assert preintegrate([seen(0, 0.4)], 0.4, 1, wheels) is None


def test_an_outvoted_step_is_kept_but_widened_along_its_disagreement():
    steps = [seen(0, 0.1, off=(0.5, 0, 0), is_accepted=False), seen(0.1, 0.2)]
    motion, dispute = preintegrate(steps, 0, 0.2, wheels)
    np.testing.assert_allclose(dispute, (0.5, 0, 0), atol=1e-9)
    assert motion.covariance[0, 0] > 0.25 > 1e-5 > motion.covariance[1, 1]


def test_earlier_steps_are_re_expressed_with_the_latest_calibration():
    def step_with(errors):
        return preintegrate([seen(0, 1), seen(1, 2, assumed=errors)], 0, 2, wheels)[0].step

    motion, _ = preintegrate([seen(0, 1), seen(1, 2)], 0, 2, wheels)
    np.testing.assert_allclose(motion.jacobian, pose_jacobian(step_with, np.zeros(2)), atol=1e-6)
