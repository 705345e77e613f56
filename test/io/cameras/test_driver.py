from contextlib import ExitStack

import cv2
import numpy as np
import pytest
from support import cameras
from support.cameras import frames, number_of, until, write_folder, write_pair, write_video

from salient_slam.core.capture import CeilingCameraSettings, StereoCameraSettings
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry.camera import Camera
from salient_slam.io.cameras.calibration_file import read_calibration
from salient_slam.io.cameras.driver import CameraDriver

BOARD, SQUARE_M = (9, 6), 0.025
WRITERS = {"clip.avi": write_video, "stills": write_folder}


@pytest.fixture
def start():
    with ExitStack() as running:

        def start(kind, rate_hz=50.0, loop=True, **paths):
            texts = {name: str(path) for name, path in paths.items()}
            driver = CameraDriver("camera", kind(rate_hz=rate_hz, loop=loop, **texts))
            running.callback(driver.capture.close)
            return driver

        yield start


def next_views(driver):
    return driver.views(until(lambda: driver.capture.take(0.1)))


def next_numbers(driver):
    return [number_of(view.raw) for view in next_views(driver)]


def wait_to_hear(driver, text):
    until(lambda: text in driver.problems().get("camera", ""))


@pytest.mark.parametrize("name", WRITERS)
def test_a_recording_plays_once_in_order_and_says_when_it_has_ended(start, tmp_path, name):
    source = WRITERS[name](tmp_path / name, frames())
    driver = start(CeilingCameraSettings, source=source, loop=False)
    shots = []
    while (shot := driver.capture.take(0.05)) or "has ended" not in driver.capture.problem():
        shots += filter(None, [shot])
    numbers = [number_of(shot.images[0]) for shot in shots]
    assert len(numbers) > 1 and numbers == sorted(set(numbers))
    assert (np.diff([shot.captured_at for shot in shots]) > 0.0199 * np.diff(numbers)).all()
    assert driver.capture.counts["opened"] == 1


@pytest.mark.parametrize("name", WRITERS)
def test_a_pair_is_in_step_again_after_one_camera_vanishes_and_returns(start, tmp_path, name):
    left = WRITERS[name](tmp_path / f"left_{name}", frames())
    right = WRITERS[name](tmp_path / f"right_{name}", frames(first=10))
    driver = start(
        StereoCameraSettings, source=left, right_source=right, calibration=write_pair(tmp_path)
    )
    assert np.diff(next_numbers(driver)) == 10
    right.rename(tmp_path / "unplugged")
    wait_to_hear(driver, f"{right} does not exist. Plug the camera in")
    driver.capture.take(0)
    assert driver.capture.take(0.1) is None
    (tmp_path / "unplugged").rename(right)
    assert [np.diff(next_numbers(driver)) for _ in range(3)] == [10] * 3
    assert not driver.problems()


def test_a_side_by_side_video_is_split(start, tmp_path):
    images = list(map(np.hstack, zip(frames(), frames(first=10), strict=True)))
    source = write_video(tmp_path / "both.avi", images)
    driver = start(StereoCameraSettings, source=source, calibration=write_pair(tmp_path))
    left, right = next_views(driver)
    assert number_of(right.rectify(right.raw)) - number_of(left.rectify(left.raw)) == 10
    assert left.raw.shape == right.raw.shape == (cameras.HEIGHT, cameras.WIDTH, 3)
    assert (left.camera.projection[0, 3], right.camera.projection[0, 3]) == (0, -5)


def test_without_a_calibration_that_fits_only_raw_images_are_offered(start, tmp_path):
    source = write_video(tmp_path / "one.avi", frames())
    for calibration, cause in (
        ("", "set camera.calibration"),
        (write_pair(tmp_path), "for 64x48, but the images are 32x48"),
    ):
        driver = start(StereoCameraSettings, source=source, calibration=calibration)
        left, _ = next_views(driver)
        assert left.rectify is None and left.camera.width == 32 and not left.camera.matrix.any()
        assert cause in driver.problems()["calibration"]


def test_a_damaged_image_costs_one_frame(start, tmp_path):
    source = write_folder(tmp_path / "stills", frames(3))
    (source / "0.png").write_bytes(b"")
    (source / "1.png").write_bytes(b"no image")
    driver = start(CeilingCameraSettings, source=source)
    assert next_numbers(driver) == [2]
    assert driver.capture.counts["damaged"] >= 2


def test_a_source_that_cannot_be_opened_is_named_with_its_mend(start, tmp_path):
    (tmp_path / "notes.avi").write_text("no video")
    for source, cause in (
        (tmp_path / "notes.avi", "no video that this OpenCV reads"),
        (tmp_path, "holds no images"),
        ("/dev/null", "is no V4L2 camera"),
    ):
        wait_to_hear(start(CeilingCameraSettings, source=source), cause)
    with pytest.raises(SettingsError, match=r"camera\.source is empty"):
        start(CeilingCameraSettings)


def test_a_gstreamer_pipeline_plays_if_opencv_was_built_for_it(start):
    source = "videotestsrc is-live=true ! video/x-raw,width=64,height=48 ! videoconvert ! appsink"
    driver = start(CeilingCameraSettings, source=source)
    outcome = until(lambda: driver.capture.take(0.1) or driver.capture.problem())
    if isinstance(outcome, str):
        assert "built without GStreamer" in outcome or "try it in gst-launch" in outcome
    else:
        assert outcome.images[0].shape[:2] == (48, 64)


def corners_in(image):
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    is_found, corners = cv2.findChessboardCorners(grey, BOARD)
    assert is_found
    criteria = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 0.01)
    return cv2.cornerSubPix(grey, corners, (5, 5), (-1, -1), criteria).reshape(-1, 2)


def calibrate_pair(lefts, rights):
    """As camera_calibration does: each camera alone, then the pose between them."""
    size = lefts[0].shape[1::-1]
    board = np.float32([(x, y, 0) for y in range(BOARD[1]) for x in range(BOARD[0])]) * SQUARE_M
    boards, seen = [board] * len(lefts), [list(map(corners_in, side)) for side in (lefts, rights)]
    lenses = [cv2.calibrateCamera(boards, one, size, None, None)[1:3] for one in seen]
    turn, shift = cv2.stereoCalibrate(boards, *seen, *lenses[0], *lenses[1], size)[5:7]
    rectified = cv2.stereoRectify(*lenses[0], *lenses[1], size, turn, shift, alpha=0)
    return [
        Camera(*size, matrix, distortion.ravel(), "plumb_bob", rectified[side], rectified[2 + side])
        for side, (matrix, distortion) in enumerate(lenses)
    ]


def test_real_chessboards_rectify_to_under_half_a_pixel(start, data, tmp_path):
    lefts, rights = (
        [cv2.imread(str(path), 0) for path in sorted(data.glob(f"stereo_chessboard/{side}*.jpg"))]
        for side in ("left", "right")
    )
    pair = calibrate_pair(lefts, rights)
    (tmp_path / "ost.txt").write_text("".join(map(cameras.calibration_ost, pair)))
    write_pair(tmp_path, read_calibration(tmp_path / "ost.txt", 2))
    source = write_folder(tmp_path / "both", map(np.hstack, zip(lefts, rights, strict=True)))
    driver = start(StereoCameraSettings, source=source, calibration=tmp_path, rate_hz=20.0)
    served = {}
    while len(served) < len(lefts):
        views = next_views(driver)
        served[views[0].raw.tobytes()] = views

    def row_errors(pixels_of):
        rows = np.array([[corners_in(pixels_of(v))[:, 1] for v in two] for two in served.values()])
        return rows[:, 0] - rows[:, 1]

    raw, errors = row_errors(lambda view: view.raw), row_errors(lambda view: view.rectify(view.raw))
    raw_px, rms_px = (np.sqrt(np.mean(np.square(one))) for one in (raw, errors))
    print(f"{errors.size} corners: {raw_px=:.2f} {rms_px=:.3f} worst={abs(errors).max():.2f}")
    assert raw_px > 5 and rms_px < 0.5
