"""Finding taught objects in an image: cooccurrence histograms vote, and SIFT verifies."""

from salient_slam.perception.objects.stage import ObjectDetector, ObjectSettings

__all__ = ["ObjectDetector", "ObjectSettings"]
