"""Reads a pickle of protocol 5 as mere data. Nothing is imported, called or even hashed."""

import pickletools
from dataclasses import dataclass, field
from typing import Any

from surefix.errors import InputError
from surefix.runtime.blackbox.values import MAX_CONTAINERS

_LITERALS = {
    *("BININT", "BININT1", "BININT2", "LONG1", "LONG4", "BINFLOAT"),
    *("SHORT_BINUNICODE", "BINUNICODE", "SHORT_BINBYTES", "BINBYTES"),
}
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_EMPTIES = {"EMPTY_LIST": "list", "EMPTY_DICT": "dict", "EMPTY_SET": "set"}
_OPERANDS = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3, "APPEND": 1, "SETITEM": 2, "POP": 1}
_UP_TO_MARK = {"TUPLE", "APPENDS", "SETITEMS", "ADDITEMS", "FROZENSET", "POP_MARK"}
_PASSED_OVER = {"PROTO", "FRAME", "READONLY_BUFFER", "POP", "POP_MARK", "STOP"}


@dataclass(slots=True, eq=False, repr=False)
class Inert:
    """What the pickle would have built."""

    name: str
    """Of the class or function, without its module."""
    arguments: Any = ()
    state: Any = None
    items: list[Any] = field(default_factory=list)
    """For a mapping, keys and values by turns."""

    def pairs(self) -> list[tuple[Any, Any]]:
        return list(zip(self.items[::2], self.items[1::2], strict=True))

    def __getitem__(self, attribute: str) -> Any:
        for name, value in self.state.pairs():
            if name == attribute:
                return value
        raise InputError(f"{attribute} is missing")


def parse(data: bytes) -> Any:
    stack: list[Any] = []
    marks: list[int] = []
    memo: list[Any] = []
    for count, (opcode, argument, _) in enumerate(pickletools.genops(data)):
        name = opcode.name
        if count > 4 * MAX_CONTAINERS or len(stack) + len(memo) > MAX_CONTAINERS:
            raise InputError(f"it is over the limit of {MAX_CONTAINERS} objects")
        if name in _LITERALS:
            stack.append(argument)
        elif name == "MEMOIZE":
            memo.append(stack[-1])
        elif name in ("BINGET", "LONG_BINGET") and isinstance(argument, int):
            stack.append(memo[argument])
        elif name == "MARK":
            marks.append(len(stack))
        elif isinstance(argument, bytearray):
            stack.append(bytes(argument))
        else:
            start = marks.pop() if name in _UP_TO_MARK else len(stack) - _OPERANDS.get(name, 0)
            operands, stack[start:] = stack[start:], []
            _apply(name, operands, stack)
    return stack.pop()


def _apply(name: str, operands: list[Any], stack: list[Any]) -> None:
    if name in _CONSTANTS:
        stack.append(_CONSTANTS[name])
    elif name in _EMPTIES:
        stack.append(Inert(_EMPTIES[name]))
    elif name.startswith("TUPLE"):
        stack.append(tuple(operands))
    elif name.startswith(("APPEND", "SETITEM", "ADDITEMS")):
        stack[-1].items += operands
    elif name == "FROZENSET":
        stack.append(Inert("set", items=operands))
    elif name == "STACK_GLOBAL" and isinstance(stack[-1], str):
        stack[-2:] = [Inert(stack[-1])]
    elif name in ("REDUCE", "NEWOBJ"):
        stack[-2:] = [Inert(stack[-2].name, stack[-1])]
    elif name == "BUILD":
        state = stack.pop()
        stack[-1].state = state
    elif name not in _PASSED_OVER:
        raise InputError(f"format 1 has no use for the pickle opcode {name}")
