"""Builds HTML and SVG so that text is escaped unless it is known to be markup."""

import base64
import html
from typing import Literal

import cv2

from salient_slam.core.arrays import Image

_VOID_TAGS = ("img", "input", "link", "meta")
_ENCODER_OPTIONS = {"png": [cv2.IMWRITE_PNG_COMPRESSION, 6], "jpeg": [cv2.IMWRITE_JPEG_QUALITY, 82]}


class Html(str):
    """Finished markup."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """One element. Write `class_` for class and `aria_label` for aria-label."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    if name in _VOID_TAGS:
        return Html(f"<{opening}>")
    content = "".join(
        child if isinstance(child, Html) else html.escape(str(child)) for child in children
    )
    return Html(f"<{opening}>{content}</{name}>")


def data_url(pixels: Image, codec: Literal["png", "jpeg"]) -> str:
    """A picture as a URL that needs no other file."""
    _, encoded = cv2.imencode(f".{codec}", pixels, _ENCODER_OPTIONS[codec])
    return f"data:image/{codec};base64,{base64.b64encode(encoded.tobytes()).decode()}"
