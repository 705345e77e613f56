"""Live cameras, which no file imitates: frames that queue, come late or are out of step."""

import time
from contextlib import closing

import numpy as np
import pytest
from support.cameras import until

from salient_slam.io.cameras import capture as module
from salient_slam.io.cameras.capture import MAX_AGE_S, Capture
from salient_slam.io.cameras.video_sources import capture_time

PERIOD_S = 0.033


class Device:
    """Frame n is taken at `start + n * PERIOD_S`, and holds that time."""

    period_s = 0.0

    def __init__(self, start, delay_s=0.0):
        self._taken_at, self._delay_s = start, delay_s

    def grab(self):
        self._taken_at += PERIOD_S
        time.sleep(max(self._taken_at + self._delay_s - time.monotonic(), 0))
        return self._taken_at

    def retrieve(self):
        return np.array(self._taken_at)

    def release(self):
        pass


def capturing(*starts, delay_s=0.0):
    now = time.monotonic()
    devices = {str(start): Device(now + start, delay_s) for start in starts}
    return closing(Capture(list(devices), devices.get, 60, max_skew_s=0.01))


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(module, "SILENCE_S", 0.1)


def test_a_slow_reader_gets_the_newest_frame_with_its_time_of_capture():
    with capturing(0) as capture:
        first = until(lambda: capture.take(0.1))
        until(lambda: capture.counts["dropped"] >= 5)
        second = until(lambda: capture.take(0.1))
    assert second.captured_at == second.images[0] > first.captured_at + 5 * PERIOD_S


def test_frames_that_arrive_stale_are_never_served():
    with capturing(-2 * MAX_AGE_S, delay_s=2 * MAX_AGE_S) as capture:
        until(lambda: capture.take(0.05) or "s old. Lower the rate" in capture.problem())
        assert capture.counts["served"] == 0


@pytest.mark.parametrize("starts", [(0, 0.002 - 3 * PERIOD_S), (-2 * PERIOD_S, 0)])
def test_a_camera_with_frames_in_its_queue_catches_up_with_its_partner(starts):
    with capturing(*starts) as capture:
        left, right = until(lambda: capture.take(0.1)).images
    assert abs(left - right) < 0.003


def test_cameras_out_of_step_give_no_pairs_and_their_skew():
    with capturing(0, 0.015) as capture:
        until(lambda: "15 ms apart" in capture.problem())
        assert capture.take(0) is None


def test_the_drivers_time_is_taken_only_if_it_is_on_our_clock():
    assert capture_time(999_900, 1000.0) == 999.9
    assert [capture_time(ms, 1000.0) for ms in (0, -1, 40, 1.7e12)] == [1000.0] * 4
