"""Video files, image folders and calibration files, as a camera driver meets them."""

import time

import cv2
import numpy as np

from salient_slam.core.geometry.camera import Camera

WIDTH, HEIGHT = 64, 48
PAIR = [Camera.pinhole(WIDTH, HEIGHT, 50.0, baseline_m) for baseline_m in (0, 0.1)]
STEP = 8
"""Frame n is this much brighter than frame n - 1, which survives JPEG."""


def frames(count=20, first=0):
    return [np.full((HEIGHT, WIDTH, 3), STEP * n, np.uint8) for n in range(first, first + count)]


def number_of(image):
    return round(float(image.mean()) / STEP)


def write_video(path, images, rate_hz=50):
    size = images[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), rate_hz, size)
    for image in images:
        writer.write(image)
    writer.release()
    return path


def write_folder(path, images):
    path.mkdir()
    for number, image in enumerate(images):
        cv2.imwrite(str(path / f"{number}.png"), image)
    return path


def calibration_yaml(camera):
    text = f"image_width: {camera.width}\nimage_height: {camera.height}\ncamera_name: camera\n"
    text += f"distortion_model: {camera.distortion_model}\n"
    for name, matrix in _matrices(camera).items():
        rows, columns = matrix.shape
        text += f"{name}:\n  rows: {rows}\n  cols: {columns}\n  data: {matrix.ravel().tolist()}\n"
    return text


def calibration_ost(camera):
    text = "# oST version 5.0 parameters\n\n\n[image]\n\n"
    text += f"width\n{camera.width}\n\nheight\n{camera.height}\n\n[narrow_stereo]\n\n"
    names = ("camera matrix", "distortion", "rectification", "projection")
    for name, matrix in zip(names, _matrices(camera).values(), strict=True):
        rows = "\n".join(" ".join(f"{value:f}" for value in row) for row in matrix)
        text += f"{name}\n{rows}\n\n"
    return text


def write_pair(folder, cameras=PAIR):
    for side, camera in zip(("left", "right"), cameras, strict=True):
        (folder / f"{side}.yaml").write_text(calibration_yaml(camera))
    return folder


def until(condition):
    """The condition's first true value. The limit only ends a test that hangs."""
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return value


def _matrices(camera):
    return {
        "camera_matrix": camera.matrix,
        "distortion_coefficients": camera.distortion.reshape(1, -1),
        "rectification_matrix": camera.rectification,
        "projection_matrix": camera.projection,
    }
