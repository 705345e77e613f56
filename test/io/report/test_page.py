import base64
import re
from dataclasses import replace
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from support.floor_plans import ODD_LABELS, labelled_rooms

from salient_slam.core.geometry.track import Track
from salient_slam.core.records import LANDMARK_ROW, Grid, Region
from salient_slam.core.result import Result, Sample
from salient_slam.io.report.map_figure import SIGMAS_95
from salient_slam.io.report.page import report_html

PATH = Track(np.arange(3.0), np.array([(0, 0, 0), (4, 0, 0), (4, 3, 1.5)]))
BARE = Result(PATH, PATH, PATH, np.zeros(0, LANDMARK_ROW), None, [], {}, {}, {}, [])


class Page(HTMLParser):
    def __init__(self, result, source="a bag"):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(report_html(result, source))

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, **dict(attributes)})

    def handle_data(self, data):
        self.text += data

    def all(self, kind):
        return [
            element for element in self.elements if kind in (element["tag"], element.get("class"))
        ]

    def final_path(self):
        return np.reshape(numbers(self.all("bold")[0]["points"]), (-1, 2))


def numbers(text):
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def with_landmark(var_x, cov_xy, var_y):
    rows = np.array([(4, 3, 1, var_x, cov_xy, var_y, 7, 0, 5, 0, 0)], LANDMARK_ROW)
    return replace(BARE, landmarks=rows)


def test_text_is_escaped_and_nothing_is_loaded_from_elsewhere():
    odd = '<script src="x">&amp;'
    sample = Sample(odd, 1.0, np.zeros((48, 900), np.uint8), [Region((1, 1, 9, 9), (5, 5), 1)])
    page = Page(replace(BARE, notes=[odd], counts={odd: 1}, samples=[sample]), odd)
    assert page.all("script") == Page(BARE).all("script")
    assert page.text.count(odd) == 5
    links = [e[key] for e in page.elements for key in ("src", "href") if key in e]
    assert len(links) == 1 and links[0].startswith("data:image/jpeg")


def test_an_ellipse_has_the_size_and_direction_of_its_covariance():
    page = Page(with_landmark(0.05, 0.04, 0.05))  # Sigmas of 0.3 and 0.1 m, along y = x.
    start, corner, end = page.final_path()
    scale = (corner - start)[0] / 4
    assert end[1] < corner[1], "y is up"
    [ellipse] = page.all("ellipse")
    radii = np.array([float(ellipse["rx"]), float(ellipse["ry"])])
    np.testing.assert_allclose(radii / scale / SIGMAS_95, [0.3, 0.1], atol=1e-3)
    x, y, degrees = numbers(ellipse["transform"])
    assert [x, y] == end.tolist() and degrees % 180 == pytest.approx(135)


def test_a_wall_is_drawn_where_it_stands():
    cells = np.zeros((8, 12), np.int8)
    cells[7, 10] = 100  # Its centre is at (4, 3), where the path ends.
    page = Page(replace(BARE, grid=Grid(cells, (-1.25, -0.75), 0.5)))
    [image] = page.all("image")
    png = np.frombuffer(base64.b64decode(image["href"].partition(",")[2]), np.uint8)
    [(row, column)] = np.argwhere(cv2.imdecode(png, cv2.IMREAD_GRAYSCALE) < 128)
    x, y, width, height = (float(image[key]) for key in ("x", "y", "width", "height"))
    centre = x + (column + 0.5) / 12 * width, y + (row + 0.5) / 8 * height
    np.testing.assert_allclose(centre, page.final_path()[-1], atol=0.3)


def test_one_pose_and_nothing_else_makes_a_page():
    still = Track(np.array([5.0]), np.zeros(3))
    page = Page(replace(BARE, trajectory=still, online=Track(), odometry=Track()))
    assert len(page.final_path()) == 1
    assert "attended" not in page.text and "nan" not in str(page.elements)


@pytest.mark.parametrize("text", ODD_LABELS)
def test_labels_are_text_in_the_map_and_in_the_table_of_rooms(text):
    page = Page(replace(BARE, places=labelled_rooms(text, "charger").view()))
    assert page.text.count(text) == page.text.count("charger") == 2
    assert page.all("script") == Page(BARE).all("script")
    assert len(page.all("door")) == 1 and len({node["fill"] for node in page.all("node")}) == 2
