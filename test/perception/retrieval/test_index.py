import numpy as np

from salient_slam.perception.retrieval.index import WordIndex


def test_a_place_is_found_by_noisy_descriptors_among_many_that_share_others():
    random = np.random.default_rng(0)
    places = random.integers(0, 256, (500, 100, 32), np.uint8)
    places[:, :50] = places[0, :50]
    index = WordIndex()
    index.add(places[0, :0])
    for descriptors in places:
        index.add(descriptors)
    flips = np.packbits(random.random((100, 256)) < 0.1, axis=1)
    for place in (0, 123, 499):
        assert index.scores(places[place] ^ flips).argmax() == place + 1
