import pytest
from hypothesis import given
from hypothesis import strategies as st

from salient_slam.core.timing.pairing import Pairer

ticks = st.sets(st.integers(0, 30))


@given(ticks, ticks, st.floats(-0.009, 0.009), st.floats(-0.45, 0.45))
def test_every_frame_that_both_sides_have_is_paired_whatever_the_lag(left, right, skew, lag):
    arrivals = [(tick / 10, 0, tick / 10, tick) for tick in left]
    arrivals += [(tick / 10 + lag, 1, tick / 10 + skew, tick) for tick in right]
    pairer = Pairer(tolerance_s=0.01, capacity=10)
    pairs = [pairer.add(side, stamp, (side, tick)) for _, side, stamp, tick in sorted(arrivals)]
    assert list(filter(None, pairs)) == [((0, tick), (1, tick)) for tick in sorted(left & right)]
    assert pairer.dropped + pairer.waiting(0) + pairer.waiting(1) == len(left ^ right)


def test_the_nearest_partner_wins():
    pairer = Pairer(tolerance_s=1, capacity=5)
    for stamp in (0.0, 0.4, 0.8):
        pairer.add(1, stamp, stamp)
    assert pairer.add(0, 0.5, "left") == ("left", 0.4)


def test_streams_that_never_pair_stay_bounded_and_give_their_skew():
    pairer = Pairer(tolerance_s=0.01, capacity=4)
    for tick in range(100):
        assert pairer.add(0, tick / 10, "left") is None
        assert pairer.add(1, tick / 10 + 0.03, "right") is None
    assert (pairer.waiting(0), pairer.waiting(1), pairer.dropped) == (4, 4, 192)
    assert pairer.nearest_miss_s == pytest.approx(0.03)
