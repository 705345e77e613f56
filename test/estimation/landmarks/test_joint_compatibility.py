import numpy as np

from salient_slam.estimation.landmarks.joint_compatibility import Pairing, associate


def pairs(seen, mapped, pose_sigma):
    """Associate points on a line, all shifted by one unknown error of the pose."""
    pairings = [Pairing(i, j, 1) for i in range(len(seen)) for j in range(len(mapped))]
    residual = np.subtract.outer(seen, mapped).ravel()
    spread = pose_sigma**2 + 0.02**2 * np.eye(len(residual))
    return [
        (pairings[k].source, pairings[k].landmark) for k in associate(pairings, residual, spread)
    ]


def test_a_match_outside_the_gate_is_refused():
    assert pairs([0.1], [0.0], pose_sigma=0.1) == [(0, 0)]
    assert pairs([0.5], [0.0], pose_sigma=0.1) == []


def test_one_sighting_between_two_landmarks_is_refused():
    assert pairs([0.1], [0.0, 0.3], pose_sigma=0.2) == []


def test_look_alikes_are_matched_when_their_constellation_fits_one_way():
    mapped = np.array([0.0, 0.3, 1.0, 1.9])
    assert pairs(mapped[:3] + 0.28, mapped, pose_sigma=0.5) == [(0, 0), (1, 1), (2, 2)]


def test_a_regular_row_is_refused_while_the_pose_may_be_a_step_off():
    mapped = np.arange(8) * 0.6
    assert pairs(mapped[2:6] + 0.25, mapped, pose_sigma=0.3) == []
    assert len(pairs(mapped[2:6] + 0.05, mapped, pose_sigma=0.05)) == 4


def test_a_landmark_that_moved_is_outvoted_although_it_passes_its_own_gate():
    assert pairs([0.1, 5.1, 9.8], [0.0, 5.0, 10.0], pose_sigma=0.2) == [(0, 0), (1, 1)]


def test_measurements_of_different_sizes_mix():
    pairings = [Pairing(0, 0, 3), Pairing(1, 1, 2), Pairing(2, 2, 2)]
    assert associate(pairings, np.array([1.0, 1, 1, 9, 0, 1, 1]), np.eye(7)) == [0, 2]
