import numpy as np
import pytest

from salient_slam.estimation.filter.gaussian import Gaussian, Innovation, stack
from salient_slam.estimation.filter.roles import DIRECTION, POINT, POSE


def random_state(rng, parts=None):
    state, root = Gaussian(), rng.normal(size=(7, 7))
    return state, state.add(rng.normal(size=7), 0.01 * root @ root.T, parts)


def random_innovation(rng, columns):
    return Innovation(rng.normal(0, 0.1, 2), columns, rng.normal(size=(2, len(columns))), np.eye(2))


@pytest.mark.parametrize("seed", range(5))
def test_without_vectors_the_update_is_the_textbook_one(seed):
    rng = np.random.default_rng(seed)
    state, block = random_state(rng)
    mean, covariance, z = state.mean[block], state.marginal(block), random_innovation(rng, block)
    gain = covariance @ z.jacobian.T @ np.linalg.inv(state.innovation_covariance(z))
    state.update(z, block[2])
    np.testing.assert_allclose(state.mean[block], mean + gain @ z.residual)
    np.testing.assert_allclose(state.marginal(block), covariance - gain @ z.jacobian @ covariance)


@pytest.mark.parametrize("seed", range(5))
def test_an_update_learns_nothing_about_the_rotation_of_the_whole_map(seed):
    rng = np.random.default_rng(seed)
    state, block = random_state(rng, (*POSE, *POINT, *DIRECTION))

    def turn():
        x, y, _, ax, ay, bx, by = state.mean[block]
        return np.array([-y, x, 1, -ay, ax, -by, bx])

    def information():
        return turn() @ np.linalg.solve(state.marginal(block), turn())

    z, before = random_innovation(rng, block), information()
    blind = z.jacobian - np.outer(z.jacobian @ turn(), turn()) / (turn() @ turn())
    state.update(Innovation(z.residual, block, blind, 1e-3 * z.noise), block[2])
    assert information() == pytest.approx(before)


def test_a_schmidt_update_moves_only_its_block_and_as_a_full_update_would():
    (state, block), (full, _) = (random_state(np.random.default_rng(1)) for _ in range(2))
    z = random_innovation(np.random.default_rng(2), block)
    own, others = block[5:], block[:5]
    mean, covariance = state.mean[others], state.marginal(others)
    state.update_only(z, block[2], own)
    full.update(z, block[2])
    np.testing.assert_array_equal(state.mean[others], mean)
    np.testing.assert_array_equal(state.marginal(others), covariance)
    np.testing.assert_allclose(state.mean[own], full.mean[own])
    np.testing.assert_allclose(state.covariance[own], full.covariance[own])


def test_a_reused_slot_inherits_nothing():
    state, block = random_state(np.random.default_rng(0), (*POSE, *POINT, *POINT))
    state.remove(block[:2])
    fresh = state.add(np.ones(2), np.eye(2))
    assert list(fresh) == list(block[:2])
    assert not state.covariance[np.ix_(fresh, block[2:])].any()


def test_stacked_measurements_equal_successive_ones():
    (once, block), (twice, _) = (random_state(np.random.default_rng(3)) for _ in range(2))
    rng = np.random.default_rng(4)
    parts = [random_innovation(rng, block[[4, 0, 1]]), random_innovation(rng, block[[1, 6]])]
    once.update(stack(parts), block[2])
    for part in parts:
        twice.update(part, block[2])
    np.testing.assert_allclose(once.covariance, twice.covariance, atol=1e-12)


def test_a_schmidt_update_keeps_its_variable_turning_with_the_map():
    state, rng = Gaussian(), np.random.default_rng(5)

    def turn():
        x, y, _, ax, ay = state.mean[block]
        return np.array([-y, x, 1, -ay, ax])

    block = state.add(rng.normal(size=5), 0.01 * np.eye(5), (*POSE, *POINT))
    state.disturb(block, 1e4 * np.outer(turn(), turn()))
    z = random_innovation(rng, block)
    blind = z.jacobian - np.outer(z.jacobian @ turn(), turn()) / (turn() @ turn())
    state.update_only(Innovation(z.residual, block, blind, 1e-3 * z.noise), block[2], block[3:])
    np.testing.assert_allclose(state.marginal(block) / 1e4, np.outer(turn(), turn()), atol=1e-4)
