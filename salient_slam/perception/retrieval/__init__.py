"""Recognising a place from the images of one forward camera, with no pose and no vocabulary."""

from salient_slam.perception.retrieval.stage import PlaceRetrieval, RetrievalSettings

__all__ = ["PlaceRetrieval", "RetrievalSettings"]
