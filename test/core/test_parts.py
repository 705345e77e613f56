import numpy as np
import pytest

from salient_slam.core.parts import PartError, restore

GOOD = {"points": np.ones((4, 3)), "names": np.array(["a long name"] * 4), "gram": np.eye(4)}


class Stage:
    def __init__(self, saved):
        empty = {"points": np.empty((0, 3)), "names": np.empty(0, str), "gram": np.eye(0)}
        self.part = saved or empty
        self.named = dict(zip(self.part["names"], self.part["points"], strict=True))

    def save(self):
        return self.part


def test_a_stage_gets_its_own_part_or_starts_empty():
    assert restore({"mine": GOOD, "other": {}}, "mine", Stage).part is GOOD
    assert not restore({"other": GOOD}, "mine", Stage).named
    assert not restore(None, "mine", Stage).named


@pytest.mark.parametrize(
    "part, cause",
    [
        ({}, "no array 'points'"),
        (GOOD | {"points": np.ones((4, 2))}, "'points' has the wrong shape"),
        (GOOD | {"points": np.ones(12)}, "'points' has the wrong shape"),
        (GOOD | {"points": np.ones((4, 3), int)}, "'points' is of the wrong type"),
        (GOOD | {"points": np.ones((5, 3))}, "longer"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(part, cause):
    with pytest.raises(PartError, match=f"the 'mine' part .*{cause}"):
        restore({"mine": part}, "mine", Stage)
