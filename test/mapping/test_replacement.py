"""A continued map shows the last visit, and does not grow with the visits."""

import numpy as np
from support import floor_plans
from support.floor_plans import HALL, box

from salient_slam.io.session.store import move_into_the_past
from salient_slam.mapping.grid.stage import GridMapper, GridSettings
from salient_slam.mapping.replacement import Coverage, replaced

ROUND = ((-3, -2), (3, -2), (3, 2), (-3, 2), (-3, -2))


def visit(saved, carton_x, corners):
    stage, track = GridMapper(GridSettings(), saved), floor_plans.drive(*corners)
    for stamp, pose in zip(track.stamps, track.poses, strict=True):
        stage.add_scan(
            floor_plans.scan([*HALL, *box(carton_x, 0, carton_x + 0.5, 0.5)], stamp, pose)
        )
    stage.follow(track)
    part = stage.save()
    move_into_the_past({"grid": part})
    return part


def is_occupied(part, x):
    grid = GridMapper(GridSettings(), part).grid()
    column, row = ((np.array([x, 0]) - grid.origin) / grid.resolution_m).astype(int)
    return (grid.cells[row - 1 : row + 11, column - 1 : column + 11] > 0).any()


def test_driving_the_other_way_round_replaces_the_scans_and_the_furniture():
    first = visit(None, -1, ROUND)
    second = visit(first, 1, ROUND[::-1])
    assert len(second["scans"]) < 1.15 * len(first["scans"])
    assert is_occupied(first, -1) and is_occupied(second, 1) and not is_occupied(second, -1)


def test_a_view_stays_if_it_alone_shows_something_or_its_place_was_not_visited():
    ahead = np.array([(2.0, y, z) for y in (-0.5, 0, 0.5) for z in (0, 0.5)])
    views = [(np.zeros(3), ahead), (np.zeros(3), -ahead), (np.array([0, 1.5, 0]), ahead)]
    views.append((np.zeros(3), 1.5 * ahead))  # What stood there is gone.
    stamps, places = np.array([-4003.0, -4002, -4001, 5]), np.array([v[0][:2] for v in views])
    spare = replaced(
        views, stamps, places, 0, lambda v: (*v, np.ones(6, bool)), Coverage(0.3, 3, 1)
    )
    assert spare == [0]
