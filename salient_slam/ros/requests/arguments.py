"""The arguments of a request, to and from its message.

ROS has no standard service that just takes a text, so requests are of the type
rcl_interfaces/SetParametersAtomically: named, typed arguments in; success and a message out.
"""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import SetParametersAtomically

from salient_slam.core.errors import InputError

_FORMS: dict[type, tuple[int, str]] = {
    str: (ParameterType.PARAMETER_STRING, "string_value"),
    bool: (ParameterType.PARAMETER_BOOL, "bool_value"),
    list: (ParameterType.PARAMETER_INTEGER_ARRAY, "integer_array_value"),
    bytes: (ParameterType.PARAMETER_BYTE_ARRAY, "byte_array_value"),
}


def to_request(arguments: Mapping[str, Any]) -> SetParametersAtomically.Request:
    request = SetParametersAtomically.Request()
    for name, value in arguments.items():
        code, field = _FORMS[type(value)]
        content = [bytes([one]) for one in value] if isinstance(value, bytes) else value
        typed = ParameterValue(type=code, **{field: content})
        request.parameters.append(Parameter(name=name, value=typed))
    return request


def from_request(
    request: SetParametersAtomically.Request, types: Mapping[str, type]
) -> dict[str, Any]:
    """The first of `types` is required, and the others default to empty."""
    given, required = {one.name: one.value for one in request.parameters}, next(iter(types))
    codes = {name: _FORMS[kind][0] for name, kind in types.items()}
    if required not in given or any(codes.get(name) != one.type for name, one in given.items()):
        forms = (f"{name} (type {codes[name]}, {_FORMS[kind][1]})" for name, kind in types.items())
        raise InputError(f"the request takes {', '.join(forms)}, and must have {required}")
    arguments = {name: kind() for name, kind in types.items()}
    for name, value in given.items():
        kind = types[name]
        content = getattr(value, _FORMS[kind][1])
        arguments[name] = b"".join(content) if kind is bytes else kind(content)
    return arguments
