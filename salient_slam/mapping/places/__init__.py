"""The topological map, the doors that divide it into rooms, and the user's labels."""

from salient_slam.mapping.places.place_map import PlaceMap
from salient_slam.mapping.places.stage import Places, PlacesSettings

__all__ = ["PlaceMap", "Places", "PlacesSettings"]
