"""How a stage declares its settings: a frozen dataclass of `setting` fields."""

from dataclasses import dataclass, field
from typing import TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Spec:
    """What ROS parameters, the YAML reader and the reference know about one setting."""

    description: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False


def setting(
    default: Value,
    description: str,
    low: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Value:
    """Declare a field. Its type is that of `default`; `low` and `high` are inclusive.

    A `live` one may change under a running stage, which must read it from its section at each use.
    """
    spec = Spec(description, low, high, choices, live)
    return field(default=default, metadata={"spec": spec})
