from dataclasses import replace

import pytest

from salient_slam.core.verdict import DOUBTFUL, GOOD, Audit, doubts_about_path, quality

SOUND = Audit(20.0, 0.1, {"dead reckoning": 0.8, "'laser'": 1.1}, 0.005, [])


def test_a_sound_run_is_good():
    assert quality(doubts_about_path(SOUND)) == GOOD


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sigma_m": 0.5}, "too little holds its drift"),
        ({"sigma_m": float("nan")}, "The path may be"),
        ({"motion_misfit": {"dead reckoning": 2.0, "'laser'": 9.0}}, "'laser' most"),
        ({"landmark_misfit": 0.2}, "20% of the sightings"),
    ],
)
def test_each_kind_of_evidence_is_named(change, cause):
    (doubt,) = doubts = doubts_about_path(replace(SOUND, **change))
    assert cause in doubt
    assert quality(doubts) == DOUBTFUL


def test_a_large_building_may_be_further_off():
    assert not doubts_about_path(replace(SOUND, extent_m=300.0, sigma_m=1.0))
