from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.ceilings import CAMERAS, ELL, PINHOLE, bar, ceiling, frame, photograph

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.observations.ceiling import LAMP, LINE, REGION, SIMILAR, similarity
from salient_slam.core.records import LazyImage
from salient_slam.perception.ceiling import CeilingFeatures, CeilingSettings
from salient_slam.perception.ceiling.levelling import points_of

TILTED = Rotation.from_euler("xyz", [0.08, -0.05, 1.1]).as_matrix()
LAMP_BAR = bar(0.3 + 0.2j, 0.36, 0.1, 0.5), 250
VENT = bar(-0.4 - 0.1j, 0.18, 0.18, 0.2), 50


def extract(image, *view, **settings):
    return CeilingFeatures(CeilingSettings(**settings)).process(frame(image, *view))


def rows_of(texture, camera=PINHOLE, rotation=None, **settings):
    image = photograph(texture, camera, rotation)
    return extract(image, camera, rotation, **settings).observations.rows


@pytest.mark.parametrize("lens", CAMERAS)
def test_regions_are_levelled_through_any_lens_and_mount(lens):
    rows = rows_of(ceiling(LAMP_BAR, VENT), CAMERAS[lens], TILTED)
    assert rows["type"].tolist() == [REGION, REGION]
    vent, lamp = rows = np.sort(rows, order="polarity")
    assert rows["polarity"].tolist() == [-1, 1]
    assert (abs(points_of(rows) - [-0.4 - 0.1j, 0.3 + 0.2j]) < rows["sigma"]).all()
    assert rows["size"] == pytest.approx([0.18**2, 0.036], rel=0.1)
    assert rows["strength"] == pytest.approx([1, 3.6], rel=0.06)
    assert abs(lamp["angle"] - 0.5) < 2 * lamp["angle_sigma"]
    assert vent["angle_sigma"] == 0


def polygon(sides, turn=0.0, centre=0j, area=0.04):
    radius = np.sqrt(2 * area / (sides * np.sin(2 * np.pi / sides)))
    return centre + radius * np.exp(1j * (turn + 2 * np.pi * np.arange(sides) / sides))


def glaring(texture, sigma, gain, grey=90):
    blurred = cv2.GaussianBlur(texture, (0, 0), sigma).astype(float)
    return (grey + gain * (blurred - grey)).clip(0, 255).astype(np.uint8)


def test_nodes_reach_out_to_the_corners():
    (row,) = rows_of(ceiling((polygon(3, 0.4), 250)))
    radii, angles = row["nodes"][: row["node_count"]].T
    assert np.cos(3 * (angles[radii.argmax()] - 0.4)) > 0.7
    assert radii.max() > 1.5 * radii.min()


@pytest.mark.parametrize(("sigma", "gain"), [(0.1, 1), (0.1, 0.4), (4, 1.3), (7, 1.6)])
def test_shapes_of_one_area_are_told_apart_in_any_light(sigma, gain):
    sides = 3, 4, 5, 6
    stored = [rows_of(ceiling((polygon(n, 0.3), 240), grey=90)) for n in sides]
    textures = (ceiling((polygon(n, 1.1, 0.3 - 0.2j), 240), grey=90) for n in sides)
    seen = [rows_of(glaring(texture, sigma, gain)) for texture in textures]
    matches = similarity(np.concatenate(stored), np.concatenate(seen)) >= SIMILAR
    assert matches.tolist() == np.eye(len(sides), dtype=bool).tolist()


def test_a_fixture_is_like_itself_anywhere_and_unlike_another():
    camera = CAMERAS["plumb_bob"]
    places = [(0, 0), (0.6 + 0.3j, 1), (-0.55 - 0.2j, 2.5), (0.2 - 0.4j, 4)]
    ells = np.concatenate(
        [rows_of(ceiling((place + ELL * np.exp(1j * turn), 60)), camera) for place, turn in places]
    )
    assert len(ells) == 4
    assert similarity(ells, ells).min() > SIMILAR
    assert similarity(ells, rows_of(ceiling(LAMP_BAR, VENT))).max() < SIMILAR


def test_only_a_twin_nearby_spoils_uniqueness():
    twins = [(bar(x, 0.1, 0.1), 50) for x in (-0.7, -0.5, 0.7)]
    rows = rows_of(ceiling(*twins, (bar(-0.6 + 0.3j, 0.3, 0.1), 250)))
    uniqueness = rows["uniqueness"][np.argsort(rows["slope"][:, 0])]
    assert uniqueness[[0, 2]].max() < 0.3
    assert uniqueness[[1, 3]].min() > 0.9


def test_a_rim_or_a_pattern_makes_no_second_feature():
    rim = bar(0.3 + 0.2j, 0.385, 0.125, 0.5), 80
    slats = [(bar(-0.4 + 1j * y, 0.2, 0.015), 170) for y in (-0.07, 0, 0.07)]
    rows = rows_of(ceiling(rim, LAMP_BAR, (bar(-0.4, 0.26, 0.26), 50), *slats))
    assert sorted(rows["polarity"]) == [-1, 1]


def test_the_circle_does_not_slip_through_a_small_gap():
    ring = (bar(0, 0.32, 0.32), 60), (bar(0, 0.3, 0.3), 140), (bar(0.155, 0.03, 0.01), 140)
    rows = rows_of(ceiling(*ring))
    assert abs(points_of(rows[rows["type"] == REGION])) == pytest.approx([0], abs=0.003)


def test_what_touches_the_border_is_dropped():
    assert not (rows_of(ceiling((bar(0.9, 0.2, 0.2), 50)))["type"] == REGION).any()


@pytest.mark.parametrize("grey", [50, 250])
@pytest.mark.parametrize("radius_px", [110, 150])
def test_what_touches_the_rim_of_a_fisheye_image_is_dropped(grey, radius_px):
    camera = CAMERAS["fisheye"]
    cut = bar(np.tan(radius_px / 140), 0.4, 0.3), grey
    image = photograph(ceiling(VENT, cut), camera)
    y, x = np.mgrid[:240, :320]
    image[np.hypot(x - 159.5, y - 119.5) > radius_px] = 2
    rows = extract(image, camera).observations.rows
    assert points_of(rows) == pytest.approx([-0.4 - 0.1j], abs=0.003)


def test_a_black_ceiling_is_not_taken_for_that_rim():
    assert len(rows_of(ceiling(LAMP_BAR, grey=0), CAMERAS["fisheye"])) == 1


def test_a_clipped_lamp_on_black_keeps_its_shape():
    image = np.where(photograph(ceiling(LAMP_BAR, grey=0)) > 128, 255, 0).astype(np.uint8)
    rows = extract(image).observations.rows
    assert similarity(rows, rows_of(ceiling(LAMP_BAR))).item() > SIMILAR
    assert similarity(rows, rows_of(ceiling((polygon(3, area=0.036), 250)))) < SIMILAR


def test_a_region_that_a_lintel_cuts_is_dropped():
    rows = rows_of(ceiling(LAMP_BAR, VENT, (bar(1.35, 2, 4), 100)))
    assert rows[rows["type"] != LINE]["polarity"].tolist() == [-1]


def test_glare_gives_a_lamp_that_matches_its_region():
    sharp = ceiling((bar(0.2 + 0.1j, 0.2, 0.16), 255), grey=90)
    lamp = rows_of(glaring(sharp, 16, 1.6))
    assert lamp["type"].tolist() == [LAMP]
    assert abs(points_of(lamp) - (0.2 + 0.1j)) < lamp["sigma"]
    assert similarity(rows_of(sharp), lamp) > SIMILAR
    larger = ceiling((polygon(4, area=2 * lamp["size"][0]), 255), grey=90)
    assert similarity(rows_of(larger), lamp) < SIMILAR


@pytest.mark.parametrize("gain", [1, 0.3])
def test_a_tiled_ceiling_gives_tiles_and_joints_in_any_light(gain):
    places = 0.3 * np.arange(-5, 6) + 0.1
    joints = [(bar(p * way, 0.012, 4, np.angle(way)), 90) for p in places for way in (1, 1j)]
    rows = rows_of((gain * ceiling(*joints)).astype(np.uint8), CAMERAS["plumb_bob"], TILTED)
    tiles, lines = rows[rows["type"] == REGION], rows[rows["type"] == LINE]
    assert 8 <= len(tiles) <= 16
    assert abs((tiles["slope"] - 0.1) % 0.3 - 0.15).max() < 0.005
    assert 6 <= len(lines) <= 8
    assert abs(np.sin(2 * lines["angle"])).max() < 0.02


def test_a_small_dim_lamp_is_not_crowded_out_by_tiles():
    places = 0.2 * np.arange(-6, 7)
    joints = [(bar(p * way, 0.012, 4, np.angle(way)), 90) for p in places for way in (1, 1j)]
    rows = rows_of(ceiling(*joints, (bar(0.1 + 0.1j, 0.08, 0.08), 215)))
    assert points_of(rows[rows["polarity"] > 0]) == pytest.approx([0.1 + 0.1j], abs=0.003)


@pytest.mark.parametrize("lens", CAMERAS)
def test_a_stripe_is_one_line_and_a_step_knows_its_bright_side(lens):
    stripe, wall = (bar(0.3j, 5, 0.015, 0.2), 90), (bar(-1.4j, 5, 2), 180)
    step, joint = rows = np.sort(
        rows_of(ceiling(stripe, wall), CAMERAS[lens], TILTED), order="polarity"
    )
    assert rows["type"].tolist() == [LINE, LINE]
    assert (step["polarity"], joint["polarity"]) == (-1, 0)
    assert (abs(rows["angle"] - [0, 0.2]) < 2 * rows["angle_sigma"]).all()
    across = ((points_of(rows) - [-0.4j, 0.3j]) * np.exp([0, -0.2j])).imag
    assert (abs(across) < 2 * rows["sigma"]).all()


def test_an_edge_that_points_at_the_zenith_is_no_line_unless_it_passes_overhead():
    assert len(rows_of(ceiling((bar(0.8 + 0.4j, 1.3, 0.015, np.angle(2 + 1j)), 70)))) == 0
    assert len(rows_of(ceiling((bar(0, 3, 0.015, 0.4), 70)))) == 1


@pytest.mark.parametrize(
    ("grey", "noise"), [(0, 0), (255, 0), (3, 2), (20, 8), (140, 1), (140, 15)]
)
@pytest.mark.parametrize("blur", [0.1, 1.0])
def test_a_blank_ceiling_or_a_covered_lens_gives_nothing(grey, noise, blur):
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-120:120, -160:160]
    for _ in range(5):
        grain = cv2.GaussianBlur(rng.normal(0, noise, x.shape), (0, 0), blur)
        image = grey * (1 - 0.3 * (x**2 + y**2) / 200**2) + grain
        output = extract(image.clip(0, 255).astype(np.uint8))
        assert (len(output.observations.rows), output.regions, output.lines) == (0, [], [])


def test_regions_are_in_raw_pixels_at_any_size():
    camera = Camera.pinhole(800, 600, 400)
    image = cv2.cvtColor(photograph(ceiling((bar(0.5, 0.2, 0.1), 40)), camera), cv2.COLOR_GRAY2BGR)
    (region,) = extract(image, camera).regions
    assert region.centre == pytest.approx((599.5, 299.5), abs=0.5)
    assert region.box == pytest.approx((560, 280, 640, 320), abs=3)


@pytest.mark.parametrize("size", [(1, 1), (7, 3), (2, 300), (33, 21)])
def test_a_tiny_image_is_no_error(size):
    image = np.random.default_rng(0).integers(0, 256, size[::-1], np.uint8)
    assert extract(image, Camera.pinhole(*size, 100)).lines == []


def test_the_counts_are_limited():
    texture = ceiling(LAMP_BAR, VENT, (bar(-0.5j, 5, 0.015), 90))
    assert rows_of(texture, max_regions=1, max_lines=0)["type"].tolist() == [REGION]


def test_a_frame_that_is_not_due_is_not_decoded():
    stage, image = CeilingFeatures(CeilingSettings()), photograph(ceiling(VENT))
    assert stage.process(frame(image)).observations.kind == "ceiling"
    unread = LazyImage(lambda: pytest.fail("decoded"))
    assert stage.process(replace(frame(image, stamp=0.1), image=unread)) is None
    assert stage.process(frame(image, stamp=0.2)).observations.stamp == 0.2


def test_a_new_mount_is_noticed():
    stage, image = CeilingFeatures(CeilingSettings()), photograph(ceiling(VENT))
    first, second = (
        points_of(stage.extract(frame(image, rotation=rotation)).observations.rows)
        for rotation in (np.eye(3), np.diag([-1.0, -1, 1]))
    )
    assert second == pytest.approx(-first, abs=1e-3)


def test_a_calibration_for_another_size_is_named():
    with pytest.raises(InputError, match=r"640x480.*320x240"):
        extract(np.zeros((480, 640), np.uint8))
