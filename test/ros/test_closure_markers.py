import numpy as np
from rclpy.serialization import serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.ros.markers.closure_markers import closure_markers


def test_each_closure_has_a_line_and_its_reason():
    ends = np.array([(0.0, 1), (2, 3)])
    closures = [ClosureReport("laser", 0, 9, one, "it is so", 1, 0, 4, ends) for one in Status]
    message = closure_markers(closures, Header(frame_id="map"))
    assert serialize_message(message)
    assert [one.text for one in message.markers if one.text] == [one.outcome for one in closures]
    lines = [one for one in message.markers if one.type == Marker.LINE_LIST]
    assert [(one.points[1].x, one.points[1].y) for one in lines] == [(2, 3)] * 3
