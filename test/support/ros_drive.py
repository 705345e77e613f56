"""Pace the simulator node, and read what comes back."""

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from support.ros_system import planar

from salient_slam.core.geometry.track import Track
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names

MAX_LEAD_S = 0.6


def drive(ros, namespace, truths, kind, readers):
    """Run the simulator, but no further ahead of perception than a robot's computer would let it.

    So the result is the same on a slow machine, where the drive only takes longer. `kind` names
    the observations that set the pace, and `readers` the node to wait for on each topic.
    """
    observations = names.OBSERVATIONS.format(kind=kind)
    seen = ros.record(PointCloud2, f"{namespace}/{observations}")
    for topic, reader in {names.ODOM: "ekf_slam", observations: "ekf_slam", **readers}.items():
        name = f"{namespace}/{topic}"
        ros.wait(lambda t=name, r=reader: r in readers_of(ros, t), f"{reader} to subscribe")

    def lead_s():
        return stamp_of(truths[-1]) - stamp_of(seen[-1] if seen else truths[0]) if truths else 0

    def is_over():
        return ros.figure("simulator", "seconds left") == 0

    while not is_over():
        set_speed(ros, namespace, 2.0)
        latest = len(truths)
        ros.wait(
            lambda since=latest: is_over() or (lead_s() > MAX_LEAD_S and len(truths) > since + 5),
            "the end of the drive",
        )
        set_speed(ros, namespace, 0.1)
        ros.wait(lambda: is_over() or lead_s() < MAX_LEAD_S, "perception to catch up")


def readers_of(ros, topic):
    endpoints = ros.node.get_subscriptions_info_by_topic(topic)
    return [endpoint.node_name for endpoint in endpoints]


def set_speed(ros, namespace, speed):
    parameters = [Parameter("speed", value=speed).to_parameter_msg()]
    answer = ros.call(SetParameters, f"{namespace}/simulator/set_parameters", parameters=parameters)
    assert answer.results[0].successful


def track_of(messages, pose_of):
    return Track([stamp_of(one) for one in messages], [planar(pose_of(one)) for one in messages])
