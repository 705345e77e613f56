"""Procedural surfaces. Each public function is a `Paint`, once given its keyword arguments."""

import colorsys
import string
from itertools import pairwise

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image

Colour = tuple[float, ...]
"""Blue, green, red."""

# Texels a metre. A 640-pixel view resolves about 250 at two metres.
PLAIN_DENSITY = 60
FLOOR_DENSITY = 130
DETAIL_DENSITY = 260
# For what a camera zooms in on.
PRINT_DENSITY = 2400


def random_colour(rng: np.random.Generator, saturation: float, value: float) -> Colour:
    """Of any hue; saturation and value run from 0 to 1."""
    return _from_hsv(rng.random(), saturation, value)


def mottled(
    rng: np.random.Generator, size: tuple[int, int], colour: Colour, grains: dict[int, float]
) -> Image:
    """A colour whose brightness varies: `grains` maps a size in texels to a relative strength."""
    light = 1 + sum(
        strength * _noise(rng, size, grain, grain) for grain, strength in grains.items()
    )
    return _lit(colour, np.asarray(light))


def plaster(rng: np.random.Generator, width_m: float, height_m: float, colour: Colour) -> Image:
    """A nearly bare wall, darker towards the floor."""
    size = texels(width_m, height_m, PLAIN_DENSITY)
    light = 1 + 0.012 * _noise(rng, size, 40, 40) + 0.008 * _noise(rng, size, 2, 2)
    return _lit(colour, light - np.linspace(0, 0.06 * height_m, size[1])[:, None])


def carpet(rng: np.random.Generator, width_m: float, height_m: float, colour: Colour) -> Image:
    """Faint, as real floors are: enough for block matching, too little for landmarks."""
    size = texels(width_m, height_m, FLOOR_DENSITY)
    return mottled(rng, size, colour, {2: 0.04, 7: 0.02, 60: 0.02})


def wood(rng: np.random.Generator, width_m: float, height_m: float, colour: Colour) -> Image:
    """With the grain along the longer side."""
    size = texels(width_m, height_m, FLOOR_DENSITY)
    grain = (40, 2) if width_m > height_m else (2, 40)
    return _lit(colour, 1 + 0.06 * _noise(rng, size, *grain))


def picture(rng: np.random.Generator, width_m: float, height_m: float) -> Image:
    """A framed abstract poster, with detail at every scale and a title."""
    width, height = size = texels(width_m, height_m, DETAIL_DENSITY)
    image = mottled(rng, size, random_colour(rng, 0.4, 0.8), {50: 0.15})
    hues = rng.random(3)
    for radius in np.geomspace(0.3 * min(size), 3, 150):
        colour = _from_hsv(rng.normal(rng.choice(hues), 0.03), *rng.uniform(0.1, 1, 2))
        centre = rng.uniform((0, 0), size)
        if rng.random() < 0.3:
            x, y = centre.astype(int).tolist()
            cv2.circle(image, (x, y), int(0.7 * radius), colour, cv2.FILLED, cv2.LINE_AA)
        else:
            corners = centre + radius * rng.uniform(-1.3, 1.3, (rng.integers(3, 6), 2))
            cv2.fillPoly(image, [corners.astype(np.int32)], colour, cv2.LINE_AA)
    _write(rng, image, (width // 8, int(height * rng.uniform(0.25, 0.85))), width / 260)
    brushwork = 1 + 0.07 * _noise(rng, size, 5, 5)
    image = np.clip(image * brushwork[..., None], 0, 255).astype(np.uint8)
    cv2.rectangle(image, (0, 0), (width - 1, height - 1), random_colour(rng, 0.3, 0.2), 12)
    return image


def books(rng: np.random.Generator, width_m: float, height_m: float, colour: Colour) -> Image:
    """The front of a bookshelf made of wood of the given colour."""
    width, height = size = texels(width_m, height_m, DETAIL_DENSITY)
    image = mottled(rng, size, tuple(0.3 * part for part in colour), {20: 0.1})
    boards = np.linspace(0, height - 1, round(height_m / 0.33) + 1).astype(int).tolist()
    for top, bottom in pairwise(boards):
        left = 6
        while left < width:
            right = left + int(rng.integers(7, 18))
            head = bottom - int((bottom - top) * rng.uniform(0.55, 0.88))
            if rng.random() < 0.85:
                spine = random_colour(rng, rng.uniform(0.2, 0.9), rng.uniform(0.3, 0.95))
                image[head:bottom, left:right] = spine
                for row in rng.integers(head + 3, bottom - 10, 3):
                    label = np.s_[row : row + rng.integers(2, 9), left + 2 : right - 2]
                    image[label] = random_colour(rng, 0.2, rng.choice([0.1, 0.95]))
            left = right + 1
        cv2.rectangle(image, (0, top), (width - 1, bottom), colour, 9)
    return image


def drawers(rng: np.random.Generator, width_m: float, height_m: float, colour: Colour) -> Image:
    """The front of a cabinet: alike drawers, told apart by their labels."""
    width, height = size = texels(width_m, height_m, DETAIL_DENSITY)
    image = mottled(rng, size, colour, {3: 0.02, 40: 0.03})
    dark = tuple(0.3 * part for part in colour)
    gaps = np.linspace(0, height - 1, round(height_m / 0.28) + 1).astype(int).tolist()
    for top, bottom in pairwise(gaps):
        cv2.rectangle(image, (0, top), (width - 1, bottom), dark, 3)
        cv2.line(image, (width // 2 - 20, top + 16), (width // 2 + 20, top + 16), dark, 5)
        left = int(rng.integers(8, max(width - 84, 9)))
        image[bottom - 36 : bottom - 10, left : left + 76] = random_colour(rng, 0.3, 0.95)
        _write(rng, image, (left + 4, bottom - 17), 0.55)
    return image


def packet(rng: np.random.Generator, width_m: float, height_m: float, name: str) -> Image:
    """Packaging: a strong colour, a band of another, emblems, a name and small print."""
    width, height = size = texels(width_m, height_m, PRINT_DENSITY)
    ground, band, accent = (random_colour(rng, rng.uniform(0.6, 0.95), 0.9) for _ in range(3))
    image = mottled(rng, size, ground, {30: 0.04})
    top = int(height * rng.uniform(0.1, 0.4))
    image[top : top + height // 3] = band
    inks = (accent, (240.0,) * 3, (30.0,) * 3)
    for radius in np.geomspace(0.14 * width, 0.03 * width, 30):
        corners = rng.uniform((0, 0), size) + radius * rng.uniform(-1, 1, (4, 2))
        cv2.fillPoly(image, [corners.astype(np.int32)], inks[rng.integers(3)], cv2.LINE_AA)
    origin, scale = (width // 10, top + height // 4), width / 26 / max(len(name), 4)
    cv2.putText(
        image, name.upper(), origin, cv2.FONT_HERSHEY_SIMPLEX, scale, inks[1], 5, cv2.LINE_AA
    )
    _write(rng, image, (width // 8, height * 9 // 10), width / 260)
    return image


def texels(width_m: float, height_m: float, density: float) -> tuple[int, int]:
    """Width and height of a texture."""
    return max(round(width_m * density), 2), max(round(height_m * density), 2)


def _write(rng: np.random.Generator, image: Image, origin: tuple[int, int], scale: float) -> None:
    word = "".join(rng.choice(list(string.ascii_uppercase + string.digits), 6))
    thickness = max(round(2.5 * scale), 1)
    cv2.putText(
        image, word, origin, cv2.FONT_HERSHEY_SIMPLEX, scale, (20, 20, 20), thickness, cv2.LINE_AA
    )


def _noise(rng: np.random.Generator, size: tuple[int, int], grain_x: int, grain_y: int) -> Array:
    """Smooth noise of about unit spread, with features of the given size in texels."""
    coarse = rng.standard_normal((size[1] // grain_y + 2, size[0] // grain_x + 2), np.float32)
    return cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)


def _from_hsv(hue: float, saturation: float, value: float) -> Colour:
    return colorsys.hsv_to_rgb(hue % 1, saturation, 255 * value)[::-1]


def _lit(colour: Colour, light: Array) -> Image:
    return cv2.merge([cv2.convertScaleAbs(light, alpha=part) for part in colour])
