"""Stereo pairs with something to see, for tests of what images tell of a set-up."""

import cv2
import numpy as np
from support.bags import BASELINE, ROS2, TIMES, stream

WIDTH, HEIGHT, DISPARITY = 160, 120, 8
_NOISE = np.random.default_rng(1).random((HEIGHT, WIDTH + DISPARITY), np.float32)
_WALL = cv2.normalize(
    cv2.GaussianBlur(_NOISE, (0, 0), 2), None, 16, 235, cv2.NORM_MINMAX, cv2.CV_8U
)
LEFT, RIGHT = _WALL[:, :WIDTH].copy(), _WALL[:, DISPARITY:].copy()


def info(time, baseline=0.0, k1=0.0):
    message = ROS2.info(time, baseline=baseline, focal=150.0, k1=k1, width=WIDTH)
    message.height = HEIGHT
    message.k[[2, 5]] = message.p[[2, 6]] = (WIDTH - 1) / 2, (HEIGHT - 1) / 2
    return message


def wall_pair(left=LEFT, right=RIGHT, image=None, name="image_rect", k1=0.0, times=TIMES):
    """Topics of a pair that looks at a wall. `image` makes a message of a time and pixels."""
    image = image or (lambda time, pixels: ROS2.image(time, pixels=pixels))
    return {
        f"/stereo/left/{name}": stream(lambda time: image(time, left), times),
        f"/stereo/right/{name}": stream(lambda time: image(time, right), times),
        "/stereo/left/camera_info": stream(lambda time: info(time, k1=k1), times),
        "/stereo/right/camera_info": stream(lambda time: info(time, BASELINE, k1), times),
    }
