import cv2
from scipy.spatial.transform import Rotation
from support.ceilings import bar, ceiling, frame, photograph

from salient_slam.perception.ceiling import CeilingFeatures, CeilingSettings

SPECK = (60, 200)
FIXTURES = ceiling(
    (bar(0, 0.12, 0.12), 250), (bar(0.4 + 0.1j, 0.2, 0.1), 50), (bar(-0.1 - 0.3j, 0.15, 0.15), 50)
)


def counts(images):
    stage = CeilingFeatures(CeilingSettings())
    return [len(stage.extract(frame(image)).regions) for image in images]


def test_a_speck_that_stays_while_the_ceiling_passes_is_dropped():
    images = [photograph(FIXTURES, shift=0.04 * k + 0.02j * k, seed=k) for k in range(10)]
    seen = counts(cv2.circle(image, SPECK, 6, 40, -1) for image in images)
    assert (seen[0], seen[-3:]) == (4, [3, 3, 3])


def test_a_standing_robot_keeps_its_features_while_something_passes():
    images = [photograph(FIXTURES, seed=k) for k in range(8)]
    assert (
        counts(cv2.circle(i, (40 + 30 * k, 200), 12, 40, -1) for k, i in enumerate(images))
        == [4] * 8
    )


def test_the_lamp_at_the_centre_of_a_turn_is_kept():
    turns = (Rotation.from_euler("z", 0.3 * k).as_matrix() for k in range(8))
    assert counts(photograph(FIXTURES, rotation=turn) for turn in turns) == [3] * 8
