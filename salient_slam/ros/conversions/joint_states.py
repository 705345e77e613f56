"""Pan, tilt and zoom as a JointState, and back."""

import math

from sensor_msgs.msg import JointState

from salient_slam.core.errors import InputError
from salient_slam.core.pan_tilt import Aim
from salient_slam.ros.conversions.outgoing import header


def joints_from_aim(stamp: float, aim: Aim) -> JointState:
    return JointState(
        header=header(stamp, ""), name=list(Aim._fields), position=list(map(float, aim))
    )


def aim_from_joints(message: JointState, otherwise: Aim) -> Aim:
    """Joints that the message leaves out keep their value in `otherwise`.

    Unknown joints are ignored.
    """
    positions = zip(message.name, message.position, strict=False)
    given = {name: position for name, position in positions if name in Aim._fields}
    if not given or not all(map(math.isfinite, given.values())) or given.get("zoom", 1) <= 0:
        raise InputError(
            "give finite positions of joints named pan and tilt (rad) and zoom (1 at the widest), "
            f"not {list(message.name)} at {list(message.position)}"
        )
    return otherwise._replace(**given)
