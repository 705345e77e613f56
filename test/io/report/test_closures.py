from dataclasses import replace

import numpy as np

from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.records import LANDMARK_ROW
from salient_slam.core.result import Result
from salient_slam.io.report.page import report_html

PATH = Track(np.arange(3.0), np.array([(0, 0, 0), (4, 0, 0), (4, 3, 1.5)]))
BARE = Result(PATH, PATH, PATH, np.zeros(0, LANDMARK_ROW), None, [], {}, {}, {}, [])


def test_each_closure_is_on_the_map_and_in_a_table_with_its_reason():
    closures = [ClosureReport("laser", -9, 2, one, "it is so", 1.5, 0.1, 4) for one in Status]
    page = report_html(replace(BARE, closures=closures), "a bag")
    for status in Status:
        assert f"Closures {status.value} (1)" in page
        assert page.count(f"{status.value.capitalize()}: it is so") == 2
    assert "the loaded map" in page
    assert "Loop closures" not in report_html(BARE, "a bag")
