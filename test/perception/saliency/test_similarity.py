import numpy as np

from salient_slam.perception.saliency.channels import split_channels
from salient_slam.perception.saliency.similarity import similarity_saliency


def test_saliency_spreads_to_cells_that_look_like_the_candidates():
    image = np.full((60, 80, 3), (200, 120, 120), np.uint8)
    image[:, 40:] = (0, 0, 70)
    candidates = np.zeros((60, 80), np.float32)
    candidates[:, 40:44] = 1
    saliency = similarity_saliency(split_channels(image), candidates)[30]
    alike, unlike, far = saliency[46], saliency[37], saliency[60]
    assert alike > 0.1 and unlike < 0.01 and far == 0
