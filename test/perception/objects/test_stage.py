import cv2
import numpy as np
import pytest
from support.packages import BLUE, GREEN, RED, artwork, package, paste, shelf

from salient_slam.core.errors import InputError
from salient_slam.core.parts import PartError, restore
from salient_slam.perception.objects import ObjectDetector, ObjectSettings

RICE, SOAP, TEA = package("RICE", RED, 1), package("SOAP", BLUE, 2), package("TEA", GREEN, 3)
LEFT, RIGHT = (60, 100, 180, 260), (420, 200, 510, 320)


def taught(settings=None, **pictures):
    detector = ObjectDetector(settings or ObjectSettings())
    for name, picture in pictures.items():
        detector.teach(name, [picture])
    return detector


@pytest.fixture(scope="module")
def detector():
    return taught(rice=RICE, soap=SOAP, tea=TEA)


def assert_finds(detector, image, *expected, within_px=6):
    found = sorted(detector.detect(image), key=lambda each: each.box)
    assert [each.name for each in found] == [name for name, _ in expected]
    for each, (_, box) in zip(found, expected, strict=True):
        assert each.box == pytest.approx(box, abs=within_px)
    return found


def grey(image):
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


@pytest.mark.parametrize("camera", [np.copy, grey, lambda image: image // 3])
def test_finds_what_is_there_in_colour_grey_and_dim_light(detector, camera):
    image = camera(paste(paste(shelf(), RICE, LEFT), SOAP, RIGHT))
    rice, _ = assert_finds(detector, image, ("rice", LEFT), ("soap", RIGHT))
    assert rice.verified
    assert rice.centre == pytest.approx((120, 180), abs=3)
    assert len(rice.keypoints) >= 5
    assert ((rice.keypoints >= LEFT[:2]) & (rice.keypoints <= LEFT[2:])).all()


def test_each_object_may_have_its_own_clusters():
    detector = taught(ObjectSettings(shared_clusters=False), rice=RICE, soap=SOAP)
    image = paste(paste(shelf(), RICE, LEFT), SOAP, RIGHT)
    assert_finds(detector, image, ("rice", LEFT), ("soap", RIGHT))


@pytest.mark.parametrize("second", [RIGHT, (181, 100, 301, 260)])
def test_two_of_a_kind_are_two(detector, second):
    image = paste(paste(shelf(), RICE, LEFT), RICE, second)
    assert_finds(detector, image, ("rice", LEFT), ("rice", second))


@pytest.mark.parametrize(
    ("picture", "box"),
    [
        (RICE, (100, 100, 170, 280)),
        (np.rot90(RICE), (100, 100, 260, 220)),
        (RICE, (150, 10, 495, 470)),
    ],
    ids=["slanted", "lying", "near"],
)
def test_one_picture_serves_for_other_poses(detector, picture, box):
    assert_finds(detector, paste(shelf(), picture, box), ("rice", box), within_px=10)


def test_a_partly_hidden_object_keeps_its_whole_box(detector):
    image = paste(paste(shelf(), RICE, LEFT), artwork(9), (40, 205, 200, 300))
    assert_finds(detector, image, ("rice", LEFT), within_px=10)


@pytest.mark.parametrize("camera", [np.copy, grey])
def test_a_poster_of_the_picture_on_a_box_is_not_the_box(detector, camera):
    image = paste(paste(shelf(), artwork(1), (60, 100, 260, 270)), artwork(3), (400, 120, 520, 222))
    assert_finds(detector, camera(image))


def test_another_product_with_the_same_layout_is_not_taken(detector):
    assert_finds(detector, paste(shelf(), package("OATS", (35, 150, 210), 7), LEFT))


@pytest.mark.parametrize("ground", ["plain", "rough"])
def test_a_photo_with_background_teaches_the_object_and_not_the_background(ground):
    table = np.full((480, 640, 3), 215, np.uint8)
    if ground == "rough":
        table = grey(cv2.resize(artwork(5), (640, 480)))[..., None].repeat(3, axis=2)
    detector = taught(rice=paste(table, RICE, (215, 100, 425, 380)))
    assert_finds(detector, paste(shelf(), RICE, LEFT), ("rice", LEFT), within_px=12)
    assert_finds(detector, table)


def test_a_plain_object_is_offered_unverified_and_a_wall_of_its_colour_is_not():
    ball = cv2.circle(np.zeros((200, 200, 4), np.uint8), (100, 100), 90, (20, 120, 240, 255), -1)
    detector = taught(ball=ball)
    image = cv2.circle(shelf(), (300, 200), 40, (18, 100, 200), -1)
    (found,) = assert_finds(detector, image, ("ball", (260, 160, 340, 240)))
    assert not found.verified
    assert found.keypoints.shape == (0, 2)
    image[:300, :400] = (18, 100, 200)
    assert_finds(detector, image)


@pytest.mark.parametrize(("name", "picture"), [("rice", RICE), ("soap", SOAP), ("tea", TEA)])
def test_votes_point_at_an_object_too_small_to_detect(detector, name, picture):
    image = paste(shelf(), picture, (301, 202, 312, 216))
    assert_finds(detector, image)
    votes = detector.votes(image, name)
    assert min(np.hypot(*np.subtract(vote.centre, (306, 209))) for vote in votes[:3]) < 6
    assert [vote.score for vote in votes] == sorted((vote.score for vote in votes), reverse=True)


@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 700, 3), (30, 30), (60, 80, 3)])
def test_odd_images_hold_nothing(detector, shape):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert detector.detect(image) == []
    assert all(vote.score < 0.3 for vote in detector.votes(image, "rice"))


def test_more_views_add_to_a_name_and_the_same_view_counts_once():
    detector = taught(rice=RICE)
    image = paste(shelf(), SOAP, LEFT)
    assert_finds(detector, image)
    detector.teach("rice", [RICE, SOAP])
    assert_finds(detector, image, ("rice", LEFT))
    assert len(detector.save()["views"]) == 2


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (np.full((100, 100, 3), RED, np.uint8), "featureless"),
        (np.random.default_rng(0).normal(120, 2, (300, 300)).astype(np.uint8), "featureless"),
        (np.zeros((100, 100, 4), np.uint8), "transparent"),
        (RICE[:3], "too small"),
        (RICE[:0], "too small"),
        (RICE / 255, "8-bit"),
    ],
)
def test_a_useless_picture_is_refused_and_nothing_is_learned(picture, cause):
    detector = taught()
    with pytest.raises(InputError, match=f"picture 2 of 'rice' .*{cause}"):
        detector.teach("rice", [RICE, picture])
    assert detector.names == []
    with pytest.raises(InputError, match="no object called 'rice'"):
        detector.votes(RICE, "rice")


def restored(part):
    return restore({"it": part}, "it", lambda saved: ObjectDetector(ObjectSettings(), saved))


def test_a_saved_detector_gives_the_same_answers(detector):
    image = paste(shelf(), TEA, LEFT)
    again = restored(detector.save())
    assert again.votes(image, "tea") == detector.votes(image, "tea")
    assert_finds(again, image, ("tea", LEFT))


def test_a_damaged_part_is_refused(detector):
    part = detector.save()
    with pytest.raises(PartError):
        restored({**part, "bgra": part["bgra"][:-1]})
