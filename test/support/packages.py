"""Pictures of made-up products, and of shelves that they stand on."""

import cv2
import numpy as np

from salient_slam.sim import textures

RED, BLUE, GREEN = (45, 45, 190), (180, 105, 30), (55, 145, 45)


def artwork(seed):
    picture = textures.picture(np.random.default_rng(seed), 0.8, 0.7)[14:-14, 14:-14]
    return cv2.resize(picture, (200, 170), interpolation=cv2.INTER_AREA)


def package(title, colour, seed):
    """A title, a picture and a line of small print on a coloured ground."""
    front = np.full((320, 240, 3), colour, np.uint8)
    front[95:265, 20:220] = artwork(seed)
    cv2.putText(front, title, (20, 70), cv2.FONT_HERSHEY_DUPLEX, 2, (240, 240, 240), 5)
    cv2.putText(front, "500 g net", (20, 300), cv2.FONT_HERSHEY_DUPLEX, 1, (20, 20, 20), 3)
    return front


def shelf(seed=0):
    """A pale wall above a row of books."""
    rng = np.random.default_rng(seed)
    image = textures.mottled(rng, (640, 480), (170, 180, 185), {40: 0.04})
    books = textures.books(rng, 2.0, 0.5, (40, 60, 90))
    image[360:] = cv2.resize(books, (640, 120), interpolation=cv2.INTER_AREA)
    return image


def paste(image, picture, box):
    x0, y0, x1, y1 = box
    pasted = image.copy()
    pasted[y0:y1, x0:x1] = cv2.resize(picture, (x1 - x0, y1 - y0), interpolation=cv2.INTER_AREA)
    return pasted
