"""Builds HTML and SVG so that text is escaped unless it is known to be markup."""

import base64
import html
from typing import Literal

import cv2

from salient_slam.core.arrays import Image

_VOID_TAGS = ("img", "input", "link", "meta")
_ENCODER_OPTIONS = {"png": [cv2.IMWRITE_PNG_COMPRESSION, 6], "jpeg": [cv2.IMWRITE_JPEG_QUALITY, 82]}
_BUTTONS = (("+", "+", "Zoom in"), ("\N{MINUS SIGN}", "-", "Zoom out"), ("Fit", "0", "Show all"))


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


def marker(x: float, y: float, *shapes: Html, degrees: float = 0) -> Html:
    """Shapes about the origin, placed on the map. They keep their size when it is zoomed."""
    turn = f" rotate({degrees:.1f})" if degrees else ""
    return tag("g", tag("g", *shapes, class_="marker"), transform=f"translate({x} {y}){turn}")


def steering(surface: Html, *overlays: Html) -> Html:
    """A view, under the buttons that `steering.js` brings to life."""
    buttons = (
        tag("button", text, value=value, type="button", aria_label=label)
        for text, value, label in _BUTTONS
    )
    return tag("div", surface, tag("div", *buttons, class_="buttons"), *overlays, class_="view")


def data_url(pixels: Image, codec: Literal["png", "jpeg"]) -> str:
    """A picture as a URL that needs no other file."""
    _, encoded = cv2.imencode(f".{codec}", pixels, _ENCODER_OPTIONS[codec])
    return f"data:image/{codec};base64,{base64.b64encode(encoded.tobytes()).decode()}"
