from salient_slam.io.diagnostics.stream_checks import similar_topics


def test_debug_images_are_not_offered_as_cameras():
    existing = {
        "/ceiling_features/debug_image": "sensor_msgs/msg/Image",
        "/r1/saliency/debug_image/compressed": "sensor_msgs/msg/CompressedImage",
        "/up/image_raw": "sensor_msgs/msg/Image",
    }
    offer = similar_topics("/ceiling/image_raw", "Image", existing)
    assert offer == ". Similar topics: /up/image_raw"
