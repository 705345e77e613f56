from support.ros_in_process import in_process

from salient_slam.ros import names
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.session.state import Restart, SessionState


def test_a_rebuilt_node_need_not_discover_the_others_again(ros):
    """Until it had, the part of the map that it sends as it ends would be lost."""

    def participant():
        offers = ros.node.get_publishers_info_by_topic(names.DIAGNOSTICS)
        return {bytes(one.endpoint_gid[:12]): bytes(one.endpoint_gid) for one in offers}

    with in_process(ros, lambda: BaseNode("rebuilt", ())) as running:
        ros.wait(participant, "the node")
        before = participant()
        running.node.next_start = Restart(SessionState("run", ""), None)
        running.rebuild()
        ros.wait(lambda: set(participant().values()) - set(before.values()), "the new node")
        assert participant().keys() == before.keys()
