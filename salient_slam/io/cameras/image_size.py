"""The size that an encoded image declares, so that a vast one is refused before it is decoded."""

import struct

MAX_CAMERA_PIXELS = 20_000_000
"""SIFT alone needs some 200 bytes for each."""
MAX_FILE_PIXELS = 64_000_000
"""Pictures from phones are larger, but are shrunk at once."""
MAX_SIDE = 16_384
MAX_FILE_BYTES = 256 << 20

_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_WITHOUT_LENGTH = {0x00, 0x01, 0xFF, *range(0xD0, 0xD9)}
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_SHORT = 256, 257, 3


def excess(width: int, height: int, max_pixels: int) -> str | None:
    """Words on how this size is over the limit; None if it is within."""
    if width * height <= max_pixels and max(width, height) <= MAX_SIDE:
        return None
    return (
        f"{width}x{height}, over the limit of {max_pixels // 10**6} megapixels "
        f"and {MAX_SIDE} pixels a side"
    )


def declared_size(data: bytes) -> tuple[int, int]:
    """Width and height of a JPEG, PNG, TIFF, WebP or BMP; zeros for anything else."""
    try:
        if data.startswith(b"\xff\xd8"):
            return _jpeg_size(data)
        if data.startswith(b"\x89PNG"):
            return _two(">II", data, 16)
        if data.startswith((b"II*\0", b"MM\0*")):
            return _tiff_size(data)
        if data.startswith(b"WEBP", 8):
            return _webp_size(data)
        if data.startswith(b"BM"):
            return _two("<HH" if data[14] == 12 else "<ii", data, 18)
    except (struct.error, LookupError, ValueError):
        pass  # The decoder will call it damaged.
    return 0, 0


def _two(layout: str, data: bytes, offset: int) -> tuple[int, int]:
    first, second = struct.unpack_from(layout, data, offset)
    return abs(first), abs(second)


def _jpeg_size(data: bytes) -> tuple[int, int]:
    """Segment by segment, for the EXIF block may hold a thumbnail with a size of its own."""
    at = 2
    while (marker := data[(at := data.index(b"\xff", at) + 1)]) not in _JPEG_FRAMES:
        if marker not in _JPEG_WITHOUT_LENGTH:
            at += 1 + int.from_bytes(data[at + 1 : at + 3], "big")
    height, width = _two(">HH", data, at + 4)
    return width, height


def _tiff_size(data: bytes) -> tuple[int, int]:
    order = "<" if data.startswith(b"II") else ">"
    (directory,) = struct.unpack_from(f"{order}I", data, 4)
    (count,) = struct.unpack_from(f"{order}H", data, directory)
    values = {}
    for entry in range(directory + 2, directory + 2 + 12 * count, 12):
        tag, kind = _two(f"{order}HH", data, entry)
        layout = order + ("H" if kind == _TIFF_SHORT else "I")
        (values[tag],) = struct.unpack_from(layout, data, entry + 8)
    return values[_TIFF_WIDTH], values[_TIFF_HEIGHT]


def _webp_size(data: bytes) -> tuple[int, int]:
    if data.startswith(b"VP8X", 12):
        width, height = (int.from_bytes(data[at : at + 3], "little") for at in (24, 27))
        return width + 1, height + 1
    if data.startswith(b"VP8L", 12):
        bits = int.from_bytes(data[21:25], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = _two("<HH", data, 26)
    return width & 0x3FFF, height & 0x3FFF
