"""Inputs against real publishers, each side in a DDS participant of its own."""

import pytest
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CompressedImage, Image, LaserScan, PointCloud2
from support.ros_peers import Bench, Peers

from salient_slam.core.errors import SettingsError
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.nodes.ceiling_features import CeilingFeaturesNode
from salient_slam.ros.runtime import inputs
from salient_slam.ros.runtime.inputs import published_topics

RAW, COMPRESSED = names.FORWARD_IMAGE, f"{names.FORWARD_IMAGE}/compressed"


@pytest.fixture
def peers(ros, monkeypatch):
    monkeypatch.setattr(inputs, "FALL_BACK_S", 0.2)
    with Peers(ros.domain) as running:
        yield running


def sources(heard):
    return [message.header.frame_id.lstrip("/") for message in heard]


@pytest.mark.parametrize("transport", ["auto", "raw"])
def test_images_come_once_by_the_preferred_transport_or_else_by_the_other(
    peers, monkeypatch, transport
):
    bench = Bench(peers)
    both = [bench.advertise(CompressedImage, COMPRESSED), bench.advertise(Image, RAW)]
    preferred, other = both if transport == "auto" else both[::-1]
    heard = bench.listen(Image, RAW, suffixes=names.image_suffixes(RAW, transport))

    def is_from(publisher):
        return heard and heard[-1].header.frame_id == publisher.topic_name

    bench.send_until(lambda: is_from(other), other)
    bench.send_until(lambda: is_from(preferred), other, preferred)
    bench.send_until(lambda: not other.get_subscription_count(), other, preferred)
    assert is_from(preferred)
    monkeypatch.setattr(inputs, "SILENCE_S", 0.2)
    bench.send_until(lambda: is_from(other), other)
    assert len(set(map(stamp_of, heard))) == len(heard)


def test_a_node_prefers_the_transport_that_its_parameter_names(ros):
    def subscribed(transport):
        arguments = ["--ros-args", "-p", f"image_transport:={transport}"]
        no_signals = SignalHandlerOptions.NO
        rclpy.init(args=arguments, domain_id=ros.domain, signal_handler_options=no_signals)
        try:
            node = CeilingFeaturesNode()
            topics = [one.topic_name for one in node.subscriptions if "image" in one.topic_name]
            node.destroy_node()
            return topics
        finally:
            rclpy.shutdown()

    assert subscribed("raw") == [f"/{names.CEILING_IMAGE}"]
    assert subscribed("auto") == [f"/{names.CEILING_IMAGE}/compressed"]
    with pytest.raises(SettingsError, match="takes auto, raw, compressed, not 'theora'"):
        subscribed("theora")


def test_auto_takes_depth_raw():
    assert names.image_suffixes(names.DEPTH_IMAGE) == ("", "compressedDepth")
    assert names.image_suffixes(names.DEPTH_IMAGE, "compressed") == ("compressedDepth", "")


@pytest.mark.parametrize(("kind", "suffix"), [(Image, ""), (CompressedImage, "/compressed")])
def test_left_and_right_can_be_swapped(peers, kind, suffix):
    left, right = names.LEFT_IMAGE, names.RIGHT_IMAGE
    bench = Bench(peers, f"{left}:={right}", f"{right}:={left}")
    drivers = [
        bench.advertise(kind, left + suffix),
        bench.advertise(kind, right + suffix, qos_profile_sensor_data),
    ]
    lefts, rights = bench.listen(Image, left), bench.listen(Image, right)
    bench.send_until(lambda: lefts and rights, *drivers)
    assert sources([lefts[0], rights[0]]) == [right + suffix, left + suffix]


@pytest.mark.parametrize("ours", [RAW, COMPRESSED])
def test_compressed_images_may_have_any_name(peers, ours):
    bench = Bench(peers, f"{ours}:=camera1/image_compressed")
    heard = bench.listen(Image, RAW)
    bench.send_until(lambda: heard, bench.advertise(CompressedImage, "camera1/image_compressed"))
    assert isinstance(heard[0], CompressedImage)


def test_two_nodes_of_one_process_both_turn_to_a_lidars_clouds(peers, capfd):
    bench = Bench(peers)
    neighbour = peers.node("neighbour", beside=bench.node)
    heard = [bench.listen(LaserScan, names.SCAN, node) for node in (bench.node, neighbour)]
    bench.send_until(lambda: all(heard), bench.advertise(PointCloud2, names.SCAN))
    assert published_topics(bench.node)["/scan"] == "sensor_msgs/msg/PointCloud2"
    assert not capfd.readouterr().err
