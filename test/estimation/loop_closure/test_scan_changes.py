"""Scans of another day: what may change in one building, and what makes it another."""

import numpy as np
import pytest
from support import floor_plans
from support.floor_plans import HALL, box

from salient_slam.core.observations.laser import rows_from_surfels
from salient_slam.estimation.loop_closure.scan_changes import changes
from salient_slam.estimation.loop_closure.scan_submap import Submap
from salient_slam.perception.laser.normals import surfels_of
from salient_slam.perception.laser.sweep import deskewed


def office(door=(-0.45, 0.45), carton=(-1.5, 1.5)):
    wall = [((0, -3), (0, door[0])), ((0, door[1]), (0, 3))]
    poses = np.array([(x, 0.1, 0) for x in np.arange(-3, -1, 0.2)])
    walls = [*HALL, *wall, *box(*carton, *np.add(carton, 0.45))]
    sweeps = (deskewed(floor_plans.scan(walls, 0.0, pose), *np.zeros((2, 3))) for pose in poses)
    surfels = (surfels_of(sweep, np.full(len(sweep.points), 0.01)) for sweep in sweeps)
    return Submap(list(map(rows_from_surfels, surfels)), poses)


@pytest.mark.parametrize(
    ("later", "least", "most", "has_moved_opening"),
    [
        ({}, 0, 0, False),
        ({"carton": (-1, -2)}, 0.01, 0.4, False),
        ({"door": (0, 0)}, 1, 3.1, False),
        ({"door": (-0.15, 0.75)}, 3, 7, True),
    ],
    ids=["the same", "furniture moved", "door shut", "door elsewhere"],
)
def test_what_a_change_counts_against_a_match(later, least, most, has_moved_opening):
    found = changes(office(**later), office(), np.zeros(3))
    assert found.has_moved_opening == has_moved_opening
    assert least <= found.evidence_against <= most
