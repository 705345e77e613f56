import numpy as np
import pytest

from salient_slam.perception.retrieval.route_search import RouteSearch


@pytest.mark.parametrize("pace", [1, 2])
def test_a_weak_trail_wins_over_single_peaks_and_over_places_that_hardly_score(pace):
    random, search = np.random.default_rng(0), RouteSearch()
    for frame in range(15):
        scores = np.concatenate([np.zeros(100), random.normal(6, 0.4, 200)])
        scores[50] = 1
        scores[random.integers(200, 300)] += 3
        scores[120 + pace * frame] += 2
        track = search.update(scores, np.argsort(-scores))
    assert track.place == 120 + pace * 14
    assert round(track.pace) == pace
