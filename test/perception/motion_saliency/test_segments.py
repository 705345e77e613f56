import numpy as np

from salient_slam.perception.motion_saliency.segments import SalientObjects, mean_shift_segments

STRIPES = np.repeat(np.uint8([[(200, 40, 40), (40, 200, 40), (40, 40, 200), (90, 90, 90)]]), 40, 1)
IMAGE = np.repeat(STRIPES, 60, 0) + np.random.default_rng(0).integers(0, 12, (60, 160, 3), np.uint8)


def test_each_colour_is_one_segment_also_in_dim_light():
    for image in (IMAGE, IMAGE // 3):
        segments = mean_shift_segments(image)
        assert len(np.unique(segments)) == len(set(segments[0, ::8])) == 4


def test_touching_segments_whose_keypoints_are_close_share_their_saliency():
    points = np.array([[0, 0, 1.0], [0.2, 0, 1.1], [1.5, 0, 1.1]])
    objects = SalientObjects(IMAGE, 30 * 160 + np.array([20, 60, 100]), points, np.array([9, 4, 1]))
    pixels, depths = np.array([5, 70, 110, 150, 5]), np.array([1.0, 1.1, 1.1, 1.1, 2.0])
    assert objects.saliency_at(pixels, depths).tolist() == [9, 9, 1, 0, 0]
