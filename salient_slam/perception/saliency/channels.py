"""The small HSV image that entropy saliency works on. Its pixels are called cells."""

from dataclasses import dataclass

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image

CELLS = 80 * 60
"""The paper's working size. Other shapes of image get as many square cells."""
NARROWEST = 6
"""Cells along a side, so that the entropy window always fits."""
DARKEST_MEAN = 20.0
"""Below this mean grey level, more gain would only amplify quantisation."""
GREY_CHROMA, COLOURED_CHROMA = 8.0, 32.0
"""Hue is noise up to the first chroma and fully trusted from the second."""
DARK_VALUE = 32.0
"""Added to the divisor of saturation, which otherwise swings wildly near black."""
ROUNDING_VARIANCE = 1 / 12
"""Of a cell's mean, which is rounded to a whole grey level."""
SIGMA_PER_MEDIAN = 1.4826
"""The standard deviation of Gaussian noise over the median of its magnitude."""


@dataclass(frozen=True, eq=False)
class Channels:
    """One value per cell. Planes are uint8 unless stated."""

    hue: Array
    """256 steps to the circle, so that uint8 differences wrap as angles do."""
    hue_weight: Array
    """0 where the cell is too grey or dark to have a hue, up to 255."""
    saturation: Array
    value: Array
    colour: Array
    """float32 BGR from 0 to 255, with the exposure taken out."""
    noise: Array
    """float32 standard deviation of the sensor noise left in `colour`."""

    def crop(self, part: tuple[slice, slice]) -> "Channels":
        """The same planes, for these rows and columns only."""
        return Channels(**{name: plane[part] for name, plane in vars(self).items()})


def split_channels(image: Image) -> Channels:
    """Shrink the image, take out its exposure and convert it to HSV."""
    small = _shrink(image)
    if small.ndim == 2:
        small = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
    small = small.astype(np.float32)

    # This tone curve takes the mean to mid-grey, whatever the gain, and never clips.
    mean = max(float(small.mean()), DARKEST_MEAN)
    colour = 255 * small / (small + mean)
    slope = 255 * mean / (cv2.cvtColor(small, cv2.COLOR_BGR2GRAY) + mean) ** 2
    pixels_per_cell = image.shape[0] * image.shape[1] / slope.size

    degrees, purity, value = cv2.split(cv2.cvtColor(colour, cv2.COLOR_BGR2HSV))
    chroma = purity * value
    hue_weight = np.clip((chroma - GREY_CHROMA) / (COLOURED_CHROMA - GREY_CHROMA), 0, 1)
    return Channels(
        hue=(degrees * (256 / 360)).astype(np.int16).astype(np.uint8),
        hue_weight=(255 * hue_weight).astype(np.uint8),
        saturation=(255 * chroma / (value + DARK_VALUE)).astype(np.uint8),
        value=value.astype(np.uint8),
        colour=colour,
        noise=slope * (_pixel_noise(image) ** 2 / pixels_per_cell + ROUNDING_VARIANCE) ** 0.5,
    )


def _shrink(image: Image) -> Image:
    rows, columns = image.shape[:2]
    if rows == columns == 1:
        image = image.repeat(2, axis=0)  # OpenCV 4.5 cannot take a lone colour pixel.
    scale = min(1.0, (CELLS / (rows * columns)) ** 0.5)
    size = max(NARROWEST, round(columns * scale)), max(NARROWEST, round(rows * scale))
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def _pixel_noise(image: Image) -> float:
    """Sensor noise in grey levels, from diagonal differences in a sample of 2x2 blocks."""
    step = max(1, round(2 * (image.shape[0] * image.shape[1] / CELLS) ** 0.5))
    upper, lower = image[:-1:step], image[1::step]
    diagonal = (
        upper[:, :-1:step].astype(np.int16)
        - upper[:, 1::step]
        - lower[:, :-1:step]
        + lower[:, 1::step]
    )
    if diagonal.size == 0:
        return 0.0
    # The sum of four samples has twice the deviation of one.
    return SIGMA_PER_MEDIAN * float(np.median(np.abs(diagonal))) / 2
