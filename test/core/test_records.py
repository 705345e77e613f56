import numpy as np

from salient_slam.core.records import LazyImage


def test_a_lazy_image_loads_once_and_only_when_looked_at():
    loads = []
    image = LazyImage(lambda: loads.append(1) or np.zeros((2, 2), np.uint8))
    assert not loads
    assert image.pixels is image.pixels
    assert len(loads) == 1
