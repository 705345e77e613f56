import numpy as np
import pytest
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime import moving_links
from salient_slam.settings import FrameSettings


def test_tf_rests_until_a_lookup_fails_and_is_then_read_for_good(ros, monkeypatch):
    monkeypatch.setattr(moving_links, "LINGER_S", 0.3)
    assembler = SensorAssembler(FrameSettings())
    links = moving_links.MovingLinks(ros.node, assembler, lambda tf: assembler.add(Role.TF, tf))
    sender, heard = ros.node.create_publisher(TFMessage, names.TF, 10), ros.record(TFMessage, "/tf")

    def send(count, x=0.0):
        """Returns how many messages the node took meanwhile."""
        before, until = links.input.received, len(heard) + count
        head = se3.from_planar(np.array([x, 0, 0]))

        def publish():
            links.input.connect()
            sender.publish(TFMessage(transforms=[outgoing.transform(1, "base_link", "head", head)]))

        ros.wait(lambda: len(heard) >= until, "TF", publish)
        return links.input.received - before

    send(5)
    assert send(3, x=1.0) == 0
    with pytest.raises(InputError):
        assembler.tree.lookup("base_link", "camera", 1)
    ros.wait(lambda: assembler.tree.lookup("base_link", "head", 1)[0, 3] == 1, "what was waiting")
    send(5)
    assert send(3) > 0
