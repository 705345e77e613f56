"""The Fast DDS profile is for those who have none of their own."""

from pathlib import Path

import pytest

from salient_slam.ros.runtime import dds

VARIABLES = (
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
)


@pytest.fixture(autouse=True)
def no_set_up(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)


def test_it_names_the_profile():
    assert Path(dds.image_environment()["FASTRTPS_DEFAULT_PROFILES_FILE"]).is_file()


@pytest.mark.parametrize("name", VARIABLES)
def test_a_users_variable_wins_even_if_empty(monkeypatch, name):
    monkeypatch.setenv(name, "")
    assert dds.image_environment() == {}


def test_a_users_file_in_the_working_folder_wins():
    Path("DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert dds.image_environment() == {}
