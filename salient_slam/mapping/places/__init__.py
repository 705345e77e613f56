"""The navigation graph, the doors that part it into rooms, and the user's labels."""

from salient_slam.mapping.places.stage import Places, PlacesSettings
from salient_slam.mapping.places.view import PlaceMap

__all__ = ["PlaceMap", "Places", "PlacesSettings"]
