"""The requests and the status of a search, as JSON. docs/search.md describes the fields."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from salient_slam.behaviour.search import Find, Progress
from salient_slam.core.errors import InputError


@dataclass(frozen=True)
class Request:
    name: str
    room: str | None = None

    @classmethod
    def from_text(cls, text: str) -> "Request":
        """A bare name, or a JSON object."""
        if not text.lstrip().startswith("{"):
            return cls(text)
        try:
            match {"room": None} | json.loads(text):
                case {"name": str(name), "room": str() | int() | None as room, **rest} if not rest:
                    return cls(name, None if room is None else str(room))
        except (ValueError, RecursionError):
            pass
        raise InputError(
            'the request is not understood. Send a name, or {"name": "rice", "room": "kitchen"}'
        )


def status_json(request: Request | None, progress: Progress) -> str:
    return json.dumps(
        {
            "state": progress.state,
            "name": request and request.name,
            "room": request and request.room,
            "nodes_searched": progress.searched,
            "nodes_unreachable": progress.unreachable,
            "found": progress.find and _find_entry(progress.find),
            "message": progress.message,
        }
    )


def _find_entry(find: Find) -> dict[str, Any]:
    return {
        "position": None if find.position is None else np.round(find.position, 3).tolist(),
        "room": find.room,
        "verified": find.verified,
        "seen_from": np.round(find.line.origin, 3).tolist(),
        "direction": np.round(find.line.direction, 5).tolist(),
    }
