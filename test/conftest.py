import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a long run that a benchmark or a system test repeats")


@pytest.fixture(scope="session")
def data():
    """The folder of evaluation data, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SALIENT_SLAM_DATA", default))
    if not folder.is_dir():
        pytest.skip("no evaluation data: set SALIENT_SLAM_DATA")
    return folder
