import numpy as np
import pytest

from salient_slam.core.observations.ceiling import CEILING_ROW, LAMP, MAX_NODES, SIMILAR, similarity


def region(corners=4, swing=0.14, turn=0.0, **fields):
    row, angles = np.zeros(1, CEILING_ROW), np.linspace(0, 2 * np.pi, MAX_NODES, endpoint=False)
    row["size"], row["strength"], row["polarity"], row["sigma"] = 0.04, 1.2, 1, 0.0015
    row["node_count"] = MAX_NODES
    row["nodes"] = np.column_stack([0.1 * (1 + swing * np.cos(corners * angles)), angles + turn])
    for name, value in fields.items():
        row[name] = value
    return row


@pytest.mark.parametrize("turn", [0, 0.4, 2, -3])
def test_a_turn_changes_nothing(turn):
    assert similarity(region(), region(turn=turn)) > 0.99


@pytest.mark.parametrize(
    "other", [region(corners=3), region(swing=0), region(size=0.06), region(strength=1.7)]
)
def test_one_property_that_differs_is_enough(other):
    assert similarity(region(), other) == pytest.approx(similarity(other, region()))
    assert similarity(region(), other) < SIMILAR


def test_glare_may_swell_and_round_a_lamp_but_not_shrink_or_shape_it():
    def lamp(**fields):
        return region(type=LAMP, sigma=0.015, **fields)

    assert similarity(region(), lamp(size=0.08, swing=0, strength=1)) > SIMILAR
    assert similarity(region(), lamp(size=0.02, swing=0)) < SIMILAR
    assert similarity(region(), lamp(corners=3)) < SIMILAR


def test_the_corners_of_an_older_map_are_left_out():
    older = region(node_count=3, nodes=0)
    older["nodes"][0, :3] = [(0.2, 0.3), (0.2, 2.8), (0.2, 3.4)]
    assert similarity(older, region()) == pytest.approx(1)
    assert similarity(older, region(size=0.06)) < SIMILAR


def test_only_opposite_polarities_exclude_each_other():
    seen = np.concatenate([region(polarity=polarity) for polarity in (-1, 0, 1)])
    assert similarity(region(), seen)[0] == pytest.approx([0, 1, 1], abs=1e-4)


def test_either_side_may_be_empty():
    assert similarity(region()[:0], region()).shape == (0, 1)
    assert similarity(region(), region()[:0]).shape == (1, 0)
