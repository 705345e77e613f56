"""Objects as JSON, for semantic.json and the topics. docs/objects.md describes the fields."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.core.maps.objects import Look, MappedObject
from salient_slam.core.records import Detection

_REQUEST_FORMS = (
    'Send {"name": "rice", "file": "/path/rice.jpg"} or {"name": "rice", "box": [x0, y0, x1, y1]}'
)


def object_entry(one: MappedObject) -> dict[str, Any]:
    return {
        "name": one.name,
        "position": np.round(one.position, 3).tolist(),
        "room": one.room,
        "covariance": np.round(one.covariance, 6).tolist(),
        "last_seen": round(one.last_seen, 3),
        "verified": one.verified,
        "viewpoint": np.round(one.viewpoint, 3).tolist(),
    }


def sightings_json(look: Look, detections: Sequence[Detection]) -> str:
    entries = [
        {
            "name": seen.name,
            "verified": seen.verified,
            "score": round(float(found.score), 3),
            "box": list(map(int, found.box)),
            "direction": np.round(seen.direction, 5).tolist(),
            "range": seen.range_m and round(seen.range_m, 3),
        }
        for seen, found in zip(look.sightings, detections, strict=True)
    ]
    return json.dumps({"stamp": look.stamp, "frame": look.mount.frame, "sightings": entries})


@dataclass(frozen=True)
class TeachRequest:
    """A request to learn an object from a file, or else from a box in the live view."""

    name: str
    file: Path | None
    box: Sequence[int] = ()

    @classmethod
    def from_json(cls, text: str) -> "TeachRequest":
        try:
            match json.loads(text):
                case {"name": str(name), "file": str(file), **rest} if not rest:
                    return cls(name, Path(file).expanduser())
                case {"name": str(name), "box": [_, _, _, _] as box, **rest} if not rest:
                    return cls(name, None, [round(side) for side in box])
        except (ValueError, TypeError, OverflowError, RuntimeError):
            pass
        raise InputError(f"the request is not understood. {_REQUEST_FORMS}")

    def cut_from(self, image: Image) -> Image:
        (x0, y0, x1, y1), (height, width) = self.box, image.shape[:2]
        if not (0 <= x0 < x1 <= width and 0 <= y0 < y1 <= height):
            raise InputError(
                f"the box {list(self.box)} does not lie in the {width}x{height} image. "
                "Give its left, top, right and bottom in pixels"
            )
        return image[y0:y1, x0:x1].copy()
