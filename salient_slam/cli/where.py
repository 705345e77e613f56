"""`salient-slam where`: an object's room, its position and the way there."""

import argparse
import json
import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from salient_slam.cli import live
from salient_slam.core.errors import InputError
from salient_slam.core.maps.objects import MODELS_PART, OBJECTS_PART
from salient_slam.core.parts import ESTIMATOR_PART, PartError, Parts, restore
from salient_slam.estimation.estimator import Estimator
from salient_slam.io.session.store import SESSION, load_session
from salient_slam.mapping.objects import Directions, ObjectMap, where
from salient_slam.mapping.places import Places
from salient_slam.perception.objects import ObjectDetector
from salient_slam.settings import Settings


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "where",
        description="Print an object's room and position, and a route to it from where the robot "
        "last was. Of several of a kind, the one last seen comes first.",
    )
    parser.add_argument("name", type=live.ros_string, metavar="NAME", help="as it was taught")
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help=f"a {SESSION}; without one, ask the running nodes"
    )
    live.add_live_options(parser)
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> None:
    if arguments.map is None:
        found = json.loads(live.ask(arguments, "where", name=arguments.name))["objects"]
        paragraphs = [_paragraph(one["text"], one["route"]) for one in found]
    else:
        paragraphs = [_paragraph(one.text, one.route) for one in _look_up(arguments)]
    live.show("\n\n".join(paragraphs))


def _look_up(arguments: argparse.Namespace) -> list[Directions]:
    if arguments.namespace:
        raise InputError("--namespace is for the running nodes, not for --map")
    session = load_session(arguments.map)
    try:
        return _ask(arguments.name, session.parts)
    except PartError as error:
        raise InputError(f"{session.path}: {error}") from None


def _ask(name: str, parts: Parts) -> list[Directions]:
    settings = Settings()
    taught = restore(parts, MODELS_PART, partial(ObjectDetector, settings.objects)).names
    places = restore(parts, "places", partial(Places, settings.places)).view()
    found = restore(parts, OBJECTS_PART, partial(ObjectMap, settings.object_map))
    estimator = partial(Estimator, settings.odometry, settings.filter)
    path = restore(parts, ESTIMATOR_PART, estimator).trajectory()
    return where(name, taught, found.objects(places), places, path.poses[-1] if len(path) else None)


def _paragraph(text: str, route: Iterable[Any]) -> str:
    steps = [f"{x:8.2f} {y:8.2f} {math.degrees(heading):8.0f}" for x, y, heading in route]
    head = [f"{'x m':>8} {'y m':>8} {'degrees':>8}"] if steps else []
    return "\n".join([text, *head, *steps])
