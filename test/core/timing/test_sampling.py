import numpy as np
import pytest

from salient_slam.core.timing.sampling import Sampler


@pytest.mark.parametrize("length", [0, 3, 6, 13, 1000])
def test_the_choice_spans_the_stream(length):
    sampler = Sampler(6)
    for item in range(length):
        sampler.offer(item)
    assert len(set(sampler.chosen())) == min(length, 6)
    assert np.diff([0, *sampler.chosen(), length]).max() <= length / 3 + 1
