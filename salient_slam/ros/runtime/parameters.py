"""ROS parameters from the settings schema."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from pathlib import Path

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from salient_slam.core.errors import SettingsError
from salient_slam.io.config.settings_blocks import ROS_OWN, addresses, read_blocks
from salient_slam.io.config.settings_values import (
    Entry,
    Value,
    checked,
    describe_allowed,
    flatten,
    with_values,
)
from salient_slam.settings import Settings

_LARGEST_INTEGER = 2**63 - 1


def declare_settings(node: Node, sections: Collection[str], own: Collection[str] = ()) -> Settings:
    """Check everything the node was given against the schema, and declare its own sections.

    The node must have declared its overrides automatically: ROS otherwise drops a misspelt one
    in silence. `own` names parameters outside the schema, which the node checks itself.
    """
    given = {
        name: node.get_parameter(name).value
        for name in node.get_parameters_by_prefix("")
        if name.partition(".")[0] not in (*ROS_OWN, *own)
    }
    settings = with_values(Settings(), given)
    for name in given:
        node.undeclare_parameter(name)
    for name, entry in flatten(settings).items():
        if name.partition(".")[0] in sections:
            node.declare_parameter(name, entry.value, _descriptor(entry), ignore_override=True)
    for warning in unused_blocks(node.get_fully_qualified_name(), sections, sys.argv):
        node.get_logger().warning(warning)
    return settings


def unused_blocks(full_name: str, sections: Collection[str], argv: Sequence[str]) -> Iterator[str]:
    """A warning for what the parameter files put under the node's name, but to no effect."""
    name, known = full_name.rpartition("/")[2], flatten(Settings())
    for path in (Path(value) for flag, value in pairwise(argv) if flag == "--params-file"):
        with suppress(SettingsError):  # ROS has read it, and may have been more lenient.
            for key, block in read_blocks(path).items():
                if key.rpartition("/")[2] != name:
                    continue
                if addresses(key, full_name):
                    yield from (
                        f"{path}: {name} does not use {leaf.name}. Put it under '/**'"
                        for leaf in block
                        if leaf.name in known and leaf.name.partition(".")[0] not in sections
                    )
                elif addresses(key, f"/{name}"):
                    yield f"{path}: ROS ignores '{key}' in a namespace. Write '/**/{name}'"


def checked_change(node: Node, change: Parameter) -> Parameter:
    """The change, in its setting's type. Raises SettingsError with the reason for refusing it."""
    name, is_declared = change.name, node.has_parameter(change.name)
    if is_declared and node.describe_parameter(name).read_only:
        raise SettingsError(
            f"{name} cannot change while the node runs, because the node is built on it. "
            "Give it at launch"
        )
    if name.partition(".")[0] in ROS_OWN or (is_declared and name not in flatten(Settings())):
        return change
    value = checked(name, change.value)
    if not is_declared:
        raise SettingsError(f"{node.get_name()} does not use {name}. Set it on the node that does")
    return Parameter(name, value=value)


def apply_live_changes(settings: Settings, values: Mapping[str, Value]) -> None:
    """Change live settings in place, so that each stage that holds their section sees them.

    Sections are frozen so that stages cannot change them. Only the node that owns them does.
    """
    for name, value in values.items():
        *sections, field = name.split(".")
        object.__setattr__(reduce(getattr, sections, settings), field, value)


def _descriptor(entry: Entry) -> ParameterDescriptor:
    value, spec = entry
    descriptor = ParameterDescriptor(description=spec.description, read_only=not spec.live)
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
