"""sensor_msgs/Image and CompressedImage to 8-bit grey or BGR pixels."""

from typing import Any

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.errors import InputError
from salient_slam.io.cameras.image_size import MAX_CAMERA_PIXELS, declared_size, excess

# OpenCV names a Bayer pattern by its second row's second and third pixel, ROS by the top corner.
_BAYER = {
    "bayer_rggb": cv2.COLOR_BayerBG2BGR,
    "bayer_bggr": cv2.COLOR_BayerRG2BGR,
    "bayer_gbrg": cv2.COLOR_BayerGR2BGR,
    "bayer_grbg": cv2.COLOR_BayerGB2BGR,
}
_LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    **{pattern: (1, conversion) for pattern, conversion in _BAYER.items()},
}
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * size}": (size, *_LAYOUTS[name]) for name in _LAYOUTS for size in (1, 2)},
    **{
        f"{8 * size}uc{_LAYOUTS[name][0]}": (size, *_LAYOUTS[name])
        for name in ("mono", "bgr", "bgra")
        for size in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2BGR_YUY2)),
}
"""Bytes per channel, channels, and the conversion to BGR."""
_SEMI_PLANAR = {"nv21": cv2.COLOR_YUV2BGR_NV21, "nv12": cv2.COLOR_YUV2BGR_NV12}
"""A plane of brightness, and then half as many rows of colour."""


class ImageSetupError(InputError):
    """An image is whole but unusable, and so will be all that its camera sends."""


class BitDepth:
    """Brings one camera's 16-bit images to 8 bits. Many put 10 or 12 bits there, unscaled.

    No message says how many. The brightest pixel so far decides, so a dark frame stays dark.
    """

    def __init__(self) -> None:
        self._bits = 8

    def __call__(self, pixels: Array) -> Image:
        if pixels.dtype.itemsize == 1:
            return np.array(pixels)
        peak = int(np.atleast_3d(pixels)[..., :3].max())  # Alpha may be of full scale regardless.
        self._bits = max(self._bits, (peak.bit_length() + 1) // 2 * 2)
        return np.asarray(pixels >> (self._bits - 8)).astype(np.uint8)


def check_size(width: int, height: int) -> None:
    """Refuses a camera whose images would take too much memory."""
    if too_large := excess(width, height, MAX_CAMERA_PIXELS):
        raise ImageSetupError(f"the images are {too_large}. Run the camera at a smaller size")


def decode(message: Any, to_8_bit: BitDepth | None = None) -> Image:
    """The pixels of either kind of image message. Raises InputError if it is damaged."""
    decoder = _decode_compressed if hasattr(message, "format") else _decode_plain
    try:
        return decoder(message, to_8_bit or BitDepth())
    except cv2.error as error:
        raise InputError(f"an image is damaged: OpenCV says {error.err}") from None


def size_of(message: Any) -> tuple[int, int]:
    """The width and height of either kind of image message, without decoding it."""
    if hasattr(message, "format"):
        return declared_size(bytes(message.data))
    return message.width, message.height


def _decode_plain(message: Any, to_8_bit: BitDepth) -> Image:
    if conversion := _SEMI_PLANAR.get(message.encoding.lower()):
        return cv2.cvtColor(np.ascontiguousarray(pixel_bytes(message, 1, planes=1.5)), conversion)
    if message.encoding.lower() not in _ENCODINGS:
        raise ImageSetupError(
            f"the image encoding '{message.encoding}' is not supported: have the camera driver "
            "publish mono, RGB, BGR, Bayer, YUV 4:2:2, NV12 or NV21"
        )
    size, channels, conversion = _ENCODINGS[message.encoding.lower()]
    height, width = message.height, message.width
    rows = np.ascontiguousarray(pixel_bytes(message, channels * size))
    values = rows.view(f"{'>' if message.is_bigendian else '<'}u{size}")
    shape = (height, width) if channels == 1 else (height, width, channels)
    pixels = to_8_bit(values.reshape(shape))
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def pixel_bytes(message: Any, bytes_per_pixel: int, planes: float = 1) -> Array:
    """The rows of a sensor_msgs/Image, without their padding."""
    height, width, step = int(planes * message.height), message.width, message.step
    data, row_bytes = _bytes(message), width * bytes_per_pixel
    if not 0 < row_bytes <= step or not 0 < height * step <= len(data):
        raise InputError(
            f"an image is damaged: {len(data)} bytes in rows of {step} do not hold "
            f"{width}x{message.height} {message.encoding}"
        )
    check_size(width, message.height)
    return data[: height * step].reshape(height, step)[:, :row_bytes]


def _decode_compressed(message: Any, to_8_bit: BitDepth) -> Image:
    # image_transport writes "<original encoding>; <codec> compressed <stored encoding>".
    description = message.format.lower()
    data = _bytes(message)
    check_size(*declared_size(data.tobytes()))
    pixels = cv2.imdecode(data, cv2.IMREAD_UNCHANGED) if len(data) else None
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"a compressed image ('{message.format}', {len(data)} bytes) is damaged, "
            "or is neither JPEG nor PNG"
        )
    if pixels.dtype == np.uint16:
        pixels = to_8_bit(pixels)
    if pixels.ndim == 2:
        # For JPEG it turns a Bayer mosaic into a grey image, and says so in the stored encoding.
        is_grey = "compressed mono" in description
        conversion = None if is_grey else _BAYER.get(description[: len("bayer_rggb")])
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    channels = slice(2, None, -1) if "compressed rgb" in description else slice(3)
    return np.ascontiguousarray(pixels[..., channels])


def _bytes(message: Any) -> Array:
    return np.frombuffer(message.data, np.uint8)
