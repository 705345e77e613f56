"""semantic.json, which is also the text of the `places` topic. docs/places.md describes it."""

import json
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.places import Layout

SEMANTIC = "semantic.json"


def semantic_json(places: Layout) -> str:
    """Plain ASCII on one line, so that any label survives any transport."""
    nodes = zip(places.nodes, places.node_rooms.tolist(), places.near_door.tolist(), strict=True)
    content = {
        "objects": [],
        "rooms": [
            {"id": one.id, "label": one.label, "labels": one.labels, "position": _mm(one.position)}
            for one in places.rooms
        ],
        "doors": [
            {"position": _mm(door.position), "jambs": _mm(door.jambs), "rooms": door.rooms}
            for door in places.doors
        ],
        "spots": [
            {
                "label": label.text,
                "position": _mm(label.pose[:2]),
                "heading": _mm(label.pose[2]),
                "room": label.room,
            }
            for label in places.spots
        ],
        "graph": {
            "nodes": [
                {"position": _mm(point), "room": room, "near_door": near_door}
                for point, room, near_door in nodes
            ],
            "edges": places.edges.tolist(),
        },
    }
    return json.dumps(content)


def _mm(values: Array) -> Any:
    return np.round(values, 3).tolist()
