import json

import numpy as np
import pytest
from support.floor_plans import ODD_LABELS, labelled_rooms

from salient_slam.io.results.semantic_file import semantic_json
from salient_slam.mapping.places import Places, PlacesSettings


@pytest.mark.parametrize("text", ODD_LABELS)
def test_rooms_doors_and_labels(text):
    written = semantic_json(labelled_rooms(text, f"by {text}").view())
    content = json.loads(written)
    assert written.isascii() and content["objects"] == []
    assert [(room["id"], room["label"]) for room in content["rooms"]] == [(0, None), (1, text)]
    assert [(spot["label"], spot["room"]) for spot in content["spots"]] == [(f"by {text}", 1)]
    np.testing.assert_allclose([door["position"] for door in content["doors"]], [(0, 0)], atol=0.05)
    nodes, edges = content["graph"]["nodes"], content["graph"]["edges"]
    assert sum(nodes[a]["room"] != nodes[b]["room"] for a, b in edges) == 1


def test_an_empty_map_has_every_key():
    content = json.loads(semantic_json(Places(PlacesSettings()).view()))
    assert content.pop("graph") == {"nodes": [], "edges": []}
    assert content == {"objects": [], "rooms": [], "doors": [], "spots": []}
