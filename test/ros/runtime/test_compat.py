"""ROS's own libraries and our stand-ins give the same results, wherever both exist."""

import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image

from salient_slam.core.geometry import se3
from salient_slam.io.cameras import images
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime import compat


def quaternions():
    turns = Rotation.random(50, random_state=0).as_quat()
    found = np.array([compat.quaternion(se3.from_quaternion((1, 2, 3), turn)) for turn in turns])
    np.testing.assert_allclose(found, turns * np.sign(turns[:, 3:]), atol=1e-9)
    return found.round(6).tolist()


def image_messages():
    colour = np.random.default_rng(0).integers(0, 256, (5, 7, 3), np.uint8)
    pictures = [colour, colour[..., 0], colour[:, ::2]]
    messages = [compat.image_message(outgoing.header(1, "camera"), one) for one in pictures]
    np.testing.assert_equal([images.decode(message) for message in messages], pictures)
    return messages


def pairs():
    """The right camera is 3 ms late, each loses a frame, and at last they fall out of step."""
    left = [(0, 1 + frame / 10) for frame in range(12) if frame != 2]
    right = [(1, 1.003 + frame / 10 + 0.03 * (frame > 6)) for frame in range(12) if frame != 4]
    pairer, found = compat.pairer(0.01, 4), []
    for side, stamp in sorted(left + right, key=lambda item: item[1]):
        if pair := pairer.add(side, stamp, Image(header=outgoing.header(stamp, ""))):
            found.append([stamp_of(message) for message in pair])
    assert [round(stamp, 1) for stamp, _ in found] == [1.0, 1.1, 1.3, 1.5, 1.6]
    assert pairer.nearest_miss_s == pytest.approx(0.033)
    return found, pairer.dropped, pairer.waiting(0), pairer.waiting(1)


CASES = {"tf_transformations": quaternions, "cv_bridge": image_messages, "message_filters": pairs}


@pytest.mark.parametrize("library", CASES)
def test_ours_is_right_and_the_library_agrees(library, monkeypatch):
    with monkeypatch.context() as without:
        without.setattr(compat, library, None)
        ours = CASES[library]()
    if getattr(compat, library):
        assert CASES[library]() == ours


def test_a_library_that_was_built_for_numpy_1_is_passed_over_quietly(tmp_path, monkeypatch, capsys):
    """Such a module begins by asking for this name, and NumPy 2 then prints a traceback."""
    code = "from numpy.core._multiarray_umath import _ARRAY_API"
    (tmp_path / "old_bridge.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert (compat._optional("old_bridge") is None) == (np.__version__ >= "2")
    assert not capsys.readouterr().err
