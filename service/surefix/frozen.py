"""The values that an epoch is made of."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from typing_extensions import dataclass_transform

Value = TypeVar("Value")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[Value]) -> type[Value]:
    """A dataclass that mypy keeps from being assigned to.

    An epoch sets some 600 fields, and `frozen=True` would check each of them at ten times the cost.
    All these classes share the methods below, since to write each its own would slow every start.
    """
    for name, method in {"__eq__": _equal, "__hash__": _hash, "__repr__": _text}.items():
        setattr(cls, name, method)
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would make one up, slowly
    return dataclass(slots=True, eq=False, repr=False)(cls)


def _fields(value: Any) -> dict[str, object]:
    return {name: getattr(value, name) for name in value.__dataclass_fields__}


def _equal(one: object, other: object) -> bool:
    return type(one) is type(other) and _fields(one) == _fields(other)


def _hash(value: object) -> int:
    return hash(tuple(_fields(value).values()))


def _text(value: object) -> str:
    return f"{type(value).__name__}({', '.join(f'{k}={v!r}' for k, v in _fields(value).items())})"
