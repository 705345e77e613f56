"""ROS parameters from the settings schema."""

import sys
from collections.abc import Collection

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from salient_slam.io.settings_values import Entry, describe_allowed, flatten, with_values
from salient_slam.settings import Settings

_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
_LARGEST_INTEGER = 2**63 - 1


def declare_settings(node: Node, sections: Collection[str], own: Collection[str] = ()) -> Settings:
    """Check everything the node was given against the schema, and declare its own sections.

    The node must have declared its overrides automatically: ROS otherwise drops a misspelt one
    in silence. `own` names parameters outside the schema, which the node checks itself.
    """
    given = {
        name: node.get_parameter(name).value
        for name in node.get_parameters_by_prefix("")
        if name.partition(".")[0] not in (*_ROS_OWN, *own)
    }
    settings = with_values(Settings(), given)
    for name in given:
        node.undeclare_parameter(name)
    for name, entry in flatten(settings).items():
        if name.partition(".")[0] in sections:
            node.declare_parameter(name, entry.value, _descriptor(entry), ignore_override=True)
    return settings


def _descriptor(entry: Entry) -> ParameterDescriptor:
    value, spec = entry
    # Stages read their settings once, so a later change is refused rather than ignored.
    descriptor = ParameterDescriptor(description=spec.description, read_only=True)
    if spec.choices:
        descriptor.additional_constraints = describe_allowed(entry)
    elif spec.low is not None or spec.high is not None:
        largest = _LARGEST_INTEGER if isinstance(value, int) else sys.float_info.max
        low = -largest if spec.low is None else spec.low
        high = largest if spec.high is None else spec.high
        if isinstance(value, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
    return descriptor
