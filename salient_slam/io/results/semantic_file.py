"""semantic.json, which is also the text of the `places` topic. docs/places.md describes it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.maps.objects import MappedObject
from salient_slam.core.maps.places import Door, Label, Layout
from salient_slam.io.objects.object_json import object_entry
from salient_slam.mapping.places import PlaceMap
from salient_slam.mapping.places.walls import OUTLINE_ROW, Walls

SEMANTIC = "semantic.json"


def semantic_json(places: Layout, objects: Sequence[MappedObject] = ()) -> str:
    """Plain ASCII on one line, so that any label survives any transport."""
    nodes = zip(places.nodes, places.node_rooms.tolist(), places.near_door.tolist(), strict=True)
    content = {
        "objects": list(map(object_entry, objects)),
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


def places_from_json(text: str) -> PlaceMap:
    """The text has no walls, so ask it only about points near where the robot has been."""
    try:
        content = json.loads(text)
        nodes, edges = content["graph"]["nodes"], content["graph"]["edges"]
        labels = [
            Label(label, True, np.array([*room["position"], 0]), room["id"])
            for room in content["rooms"]
            for label in room["labels"]
        ]
        labels += [
            Label(
                spot["label"], False, np.array([*spot["position"], spot["heading"]]), spot["room"]
            )
            for spot in content["spots"]
        ]
        return PlaceMap(
            np.array([node["position"] for node in nodes], float).reshape(-1, 2),
            np.array([node["room"] for node in nodes], int),
            np.array(edges, int).reshape(-1, 2),
            tuple(
                Door(np.array(one["jambs"], float), tuple(one["rooms"])) for one in content["doors"]
            ),
            tuple(labels),
            Walls(np.empty(0, OUTLINE_ROW)),
        )
    except (LookupError, TypeError, ValueError):
        raise InputError(
            "the text is not from the places node. Publish nothing else there"
        ) from None


def _mm(values: Array) -> Any:
    return np.round(values, 3).tolist()
