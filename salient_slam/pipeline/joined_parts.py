"""The parts of several saved maps, laid end to end for the stages that hang on the path."""

import json
from collections.abc import Callable, Sequence

import numpy as np

from salient_slam.core.arrays import Array, Part
from salient_slam.core.maps.objects import MODELS_PART, OBJECTS_PART
from salient_slam.core.maps.voxels import VOXELS_PART
from salient_slam.core.parts import Parts


def joined_parts(maps: Sequence[Parts]) -> dict[str, Part]:
    """The maps must follow each other in time. Of a part that no stage knows, the first stays."""
    joined = {}
    for name in {name for parts in maps for name in parts}:
        found = [parts[name] for parts in maps if name in parts]
        joined[name] = _RULES[name](found) if name in _RULES else found[0]
    return joined


def _end_to_end(parts: Sequence[Part]) -> Part:
    shared = set.intersection(*map(set, parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in shared}


def _retrieval(parts: Sequence[Part]) -> Part:
    firsts = np.cumsum([0, *(len(part["stamps"]) for part in parts[:-1])])
    links = [part["links"] + np.uint32(first) for part, first in zip(parts, firsts, strict=True)]
    return _end_to_end(parts) | {"links": np.concatenate(links)}


def _objects(parts: Sequence[Part]) -> Part:
    return _end_to_end(parts) | {"names": _texts(parts, "names")}


def _places(parts: Sequence[Part]) -> Part:
    """Without nodes and edges, which are laid again along the merged path."""
    unlaid = {name: parts[0][name][:0] for name in ("nodes", "edges", "walked_stamps")}
    return _end_to_end(parts) | unlaid | {"label_texts": _texts(parts, "label_texts")}


def _texts(parts: Sequence[Part], name: str) -> Array:
    texts = [text for part in parts for text in json.loads(part[name].tobytes())]
    return np.frombuffer(json.dumps(texts).encode(), np.uint8)


_RULES: dict[str, Callable[[Sequence[Part]], Part]] = {
    "grid": _end_to_end,
    VOXELS_PART: _end_to_end,
    MODELS_PART: _end_to_end,
    "retrieval": _retrieval,
    OBJECTS_PART: _objects,
    "places": _places,
}
