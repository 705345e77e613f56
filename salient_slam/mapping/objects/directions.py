"""Which room an object is in, and the answer to "where is it?"."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.errors import InputError
from salient_slam.core.maps.objects import MappedObject
from salient_slam.mapping.places import PlaceMap, geometry
from salient_slam.mapping.places.labels import quoted


@dataclass(frozen=True, eq=False)
class Directions:
    """The way to one object."""

    to: MappedObject
    route: Pose
    """(k, 3), ending where the object can be seen. Empty if there is none."""
    text: str
    """All of it in a sentence or two."""


def room_seen(places: PlaceMap, stand: Array, point: Array) -> int | None:
    """The room of a point that was seen from `stand`: that room, or the one through a door.

    Unlike the point's own nearest node, this is right for a shelf that the laser takes for a wall.
    """
    room = places.room_at(stand)
    doors = sorted(places.doors, key=lambda door: float(np.linalg.norm(door.position - stand)))
    jambs = geometry.as_complex(np.reshape([door.jambs for door in doors], (-1, 2, 2)))
    start, end = geometry.as_complex(np.array([[stand], [point]]))
    for door, is_crossed in zip(doors, geometry.crossings(start, end, jambs)[0], strict=True):
        if is_crossed and room is not None and room in door.rooms:
            room = sum(door.rooms) - room
    return room


def where(
    asked: str,
    taught: Collection[str],
    objects: Sequence[MappedObject],
    places: PlaceMap | None,
    robot: Pose | None,
) -> list[Directions]:
    """For each object of that name, in the order given. Raises InputError if there is none."""
    name = _known_name(asked, {*taught, *(one.name for one in objects)})
    if not (found := [one for one in objects if one.name == name]):
        raise InputError(
            f"{quoted(name)} was taught, but has not been seen, or has gone from where it was. "
            "Drive the robot past it, or search for it"
        )
    return [_directions(one, places, robot) for one in found]


def _known_name(asked: str, known: set[str]) -> str:
    """Case, and how an accent is encoded, matter only where they tell two names apart."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFD", text).casefold()

    alike = [asked] if asked in known else [one for one in known if folded(one) == folded(asked)]
    if len(alike) == 1:
        return alike[0]
    names = ", ".join(map(quoted, sorted(known)))
    mend = f"The objects are {names}" if known else "None has been taught"
    raise InputError(f"no object is called {quoted(asked)}. {mend}")


def _directions(one: MappedObject, places: PlaceMap | None, robot: Pose | None) -> Directions:
    rooms = [room.name for room in places.rooms if room.id == one.room] if places else []
    x, y, z = one.position
    sigma_m = np.sqrt(np.linalg.eigvalsh(one.covariance)[-1])
    text = f"{quoted(one.name)} is {f'in {rooms[0]}, ' if rooms else ''}"
    text += f"at ({x:.2f}, {y:.2f}, {z:.2f}) m, give or take {sigma_m:.2f} m"
    text += "." if one.verified else ", going by its colour or shape alone."
    try:
        route = _route(one, places, robot)
    except InputError as error:
        reason = str(error)
        return Directions(one, np.empty((0, 3)), f"{text} {reason[0].upper()}{reason[1:]}.")
    length_m = np.linalg.norm(np.diff(route[:, :2], axis=0), axis=1).sum()
    return Directions(one, route, f"{text} The route is {length_m:.1f} m long.")


def _route(one: MappedObject, places: PlaceMap | None, robot: Pose | None) -> Pose:
    if robot is None:
        raise InputError("there is no route, as the robot is not localised")
    if places is None:
        raise InputError("there is no route, as no graph has come. Start the places node")
    return np.vstack([places.route(robot, one.viewpoint[:2])[:-1], one.viewpoint])
