"""Finding taught objects in an image: by votes that SIFT verifies, or by colour and shape."""

from salient_slam.perception.objects.stage import ObjectDetector, ObjectSettings

__all__ = ["ObjectDetector", "ObjectSettings"]
