"""The values that an epoch is made of."""

from dataclasses import dataclass, field
from typing import TypeVar

from typing_extensions import dataclass_transform

Value = TypeVar("Value")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[Value]) -> type[Value]:
    """A dataclass that mypy keeps from being assigned to.

    An epoch sets some 600 fields, and `frozen=True` would check each of them at ten times the cost.
    """
    return dataclass(slots=True, unsafe_hash=True)(cls)
