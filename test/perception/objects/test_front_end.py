import numpy as np
import pytest
from support.object_scene import pair

from salient_slam.core.records import Detection
from salient_slam.perception.objects.front_end import LookSchedule, look_at, single_view

IN_CAMERA = np.array([-0.15, -0.1, 1.2])


def detection(box, verified=True):
    return Detection("rice", box, (122, 94.5), 1, verified, np.empty((0, 2)))


def test_range_comes_from_inside_a_loose_box():
    (seen,) = look_at(pair(0, 0), [detection((75, 40, 169, 149))]).sightings
    assert seen.direction * seen.range_m == pytest.approx(IN_CAMERA, abs=0.01)
    assert 0 < seen.range_sigma_m < 0.03
    assert seen.outlined


def test_a_single_camera_or_a_blank_box_gives_a_bearing_alone():
    single = look_at(single_view(pair(0, 0)), [detection((95, 58, 149, 130))])
    blank = look_at(pair(0, 0), [detection((250, 150, 320, 240))])
    assert single.sightings[0].range_m is blank.sightings[0].range_m is None
    assert not blank.sightings[0].outlined
    assert single.field == pytest.approx(np.outer([-1, 1], [160 / 300, 120 / 300]), abs=0.01)


def test_the_pair_is_preferred_while_it_lasts():
    schedule, taken = LookSchedule(1.0), []
    for stamp in np.arange(0, 6, 0.25):
        frames = {"pair": pair(stamp, 0)} if stamp < 2 else {}
        frames["single"] = single_view(pair(stamp, 0))
        taken += [(stamp, kind) for kind, frame in frames.items() if schedule.takes(frame)]
    assert taken == [(0, "pair"), (1, "pair"), (4, "single"), (5, "single")]
