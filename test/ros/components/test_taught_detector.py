from sensor_msgs.msg import CompressedImage
from support.object_scene import packet
from support.ros_in_process import in_process

from salient_slam.ros import names
from salient_slam.ros.components.object_teaching import view_message
from salient_slam.ros.components.taught_detector import TaughtDetector
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.stage import StageNode


def test_it_learns_what_was_taught_through_the_service_before_it_started(ros):
    views = ros.node.create_publisher(CompressedImage, names.TAUGHT_VIEWS, latched())
    views.publish(view_message("tea", packet(3)))
    with in_process(ros, lambda: StageNode("second", (), (), backlog=1)) as running:
        detector = TaughtDetector(running.node, lambda: None).detector
        ros.wait(lambda: detector.names, "the view")
        assert list(detector.names) == ["tea"]
