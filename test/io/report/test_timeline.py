import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.timeline import Timeline
from salient_slam.core.records import LANDMARK_ROW, PoseEstimate
from salient_slam.core.result import Result
from salient_slam.io.report.timeline import LEFT, OVERRULED, RIGHT, TRUSTED, timeline_figure

BARE = Result(Track(), Track(), Track(), np.zeros(0, LANDMARK_ROW), None, [], {}, {}, {}, [])


def figure(stamps):
    """The laser is overruled from 40 to 50 s."""
    timeline, totals = Timeline(), Counter()
    for stamp in stamps:
        totals["laser", not 40 < stamp <= 50] += 1
        if timeline.is_due(stamp):
            timeline.add(PoseEstimate(stamp, np.zeros(3), stamp * np.eye(3), np.zeros(3)), totals)
    return timeline_figure(replace(BARE, timeline=timeline.moments))


def test_a_sensor_is_orange_for_the_time_that_it_was_overruled():
    bars = re.findall(r'<rect x="([\d.]+)".*?fill="(.*?)"', figure(np.arange(401) / 4))
    assert [colour for _, colour in bars] == [TRUSTED, OVERRULED, TRUSTED]
    starts_s = [100 * (float(x) - LEFT) / (RIGHT - LEFT) for x, _ in bars]
    assert starts_s == pytest.approx([0, 40, 50], abs=2.5)


def test_the_line_breaks_where_the_robot_was_lost():
    assert figure([*range(30), *range(60, 90)]).count("<polyline") == 2
    assert figure([5]) is None
