import numpy as np
import pytest

from salient_slam.core.observations.ceiling import CEILING_ROW, SIMILAR, similarity

CORNERS = np.array([0.3, 2.84, 3.44, 5.98])


def region(angles=CORNERS, **fields):
    row = np.zeros(1, CEILING_ROW)
    row["size"], row["strength"], row["polarity"], row["node_count"] = 0.04, 3, 1, len(angles)
    row["nodes"][0, : len(angles)] = np.column_stack([np.full(len(angles), 0.2), angles])
    for name, value in fields.items():
        row[name] = value
    return row


@pytest.mark.parametrize("turn", [0, 0.4, 2, -3])
def test_a_turn_changes_nothing(turn):
    assert similarity(region(), region(CORNERS[::-1] + turn)) > 0.99


def test_a_lost_node_matters_less_than_other_nodes():
    lost, other = (similarity(region(), region(a)) for a in (CORNERS[:3], np.array([0, 1.0])))
    assert lost > SIMILAR
    assert lost > other + 0.03


def test_without_nodes_it_is_the_mean_of_size_and_strength():
    assert similarity(region(), region([], size=0.03, strength=3.3)) == pytest.approx(0.825)


def test_only_opposite_polarities_exclude_each_other():
    seen = np.concatenate([region(polarity=polarity) for polarity in (-1, 0, 1)])
    assert similarity(region(), seen)[0] == pytest.approx([0, 1, 1], abs=1e-5)


def test_either_side_may_be_empty():
    assert similarity(region()[:0], region()).shape == (0, 1)
    assert similarity(region(), region()[:0]).shape == (1, 0)
