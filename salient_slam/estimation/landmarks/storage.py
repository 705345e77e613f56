"""Landmarks as plain arrays. The saved format uses their field names, and their features'."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, get_type_hints

import numpy as np

from salient_slam.core.arrays import Part
from salient_slam.estimation.landmarks.kinds import FEATURES
from salient_slam.estimation.landmarks.landmark import Landmark

_NUMBERS = {"id": "id", "sightings": "sightings", "turned": "turned", "last_seen": "seen_stamps"}
_ARRAYS = ("mean", "local_covariance", "viewpoints")
_KEYS = _NUMBERS | {name: name for name in _ARRAYS}


def pack_landmarks(landmarks: Sequence[Landmark]) -> Part:
    part: Part = {"landmark_count": np.array([len(landmarks)])}
    for feature in FEATURES:
        if members := [lm for lm in landmarks if isinstance(lm.feature, feature)]:
            for field, key in _KEYS.items():
                values = [getattr(landmark, field) for landmark in members]
                flat = [value.ravel() for value in values] if field in _ARRAYS else values
                part |= _pack(f"{feature.name}.{key}", flat)
            part |= _pack(f"{feature.name}.feature", [landmark.feature for landmark in members])
    return part


def unpack_landmarks(part: Part) -> list[Landmark]:
    """Raises KeyError or ValueError if the arrays do not fit together."""
    landmarks, hints = [], get_type_hints(Landmark)
    for feature, kind in FEATURES.items():
        if f"{feature.name}.id" not in part:
            continue
        columns = [
            _unpack(part, f"{feature.name}.{key}", hints[name]) for name, key in _KEYS.items()
        ]
        features = _unpack(part, f"{feature.name}.feature", feature)
        for one, *numbers, mean, covariance, seen_from in zip(features, *columns, strict=True):
            size = len(one.roles)
            landmarks.append(
                Landmark(
                    kind=kind,
                    feature=one,
                    mean=mean.reshape(size),
                    local_covariance=covariance.reshape(size, size),
                    viewpoints=seen_from.reshape(-1, 3),
                    confirmed=True,
                    **dict(zip(_NUMBERS, numbers, strict=True)),
                )
            )
    if len(landmarks) != part["landmark_count"].item():
        raise ValueError("some landmarks are missing")
    return landmarks


def _pack(key: str, values: Sequence[Any]) -> Part:
    if is_dataclass(values[0]):
        part: Part = {}
        for field in fields(values[0]):
            part |= _pack(f"{key}.{field.name}", [getattr(value, field.name) for value in values])
        return part
    if isinstance(values[0], np.ndarray):
        return {key: np.concatenate(values), f"{key}.lengths": np.array(list(map(len, values)))}
    return {key: np.array(values)}


def _unpack(part: Part, key: str, kind: Any) -> list[Any]:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        columns = [_unpack(part, f"{key}.{f.name}", hints[f.name]) for f in fields(kind)]
        return [kind(*values) for values in zip(*columns, strict=True)]
    if kind in (int, float, bool):
        return [kind(value) for value in part[key].reshape(len(part[key])).tolist()]
    lengths = part[f"{key}.lengths"]
    if lengths.ndim != 1 or lengths.sum() != len(part[key]):
        raise ValueError(f"{key} does not have the lengths given for it")
    return np.split(part[key].copy(), np.cumsum(lengths)[:-1])
