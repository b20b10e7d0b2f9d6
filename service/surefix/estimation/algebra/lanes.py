"""Several numbers that a kernel works on at once, and keeps in the processor's registers.

numba vectorises only an innermost loop, and passes its sums through memory. With lanes, a kernel
works on a strip of a matrix's columns a row at a time, or on several small problems side by side.
They take `+`, `-`, `*`, `/` and `>`, with each other or with a number, and LLVM fits them to any
processor. The Python functions here say what the compiled ones do. No index may be negative.
"""

import operator
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import lower_builtin, models, register_model

from surefix.arrays import Matrix, Vector

_CHOSEN = vars(config)["CPU_FEATURES"]
_FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
LANES = 16 if "+avx512f" in _FEATURES else 8
"""As many as leave room for five lots of them in the registers."""
Lanes: TypeAlias = Vector

_CACHE_LINE_BYTES = 64


def zeros() -> Lanes:
    return np.zeros(LANES)


def load(matrix: Matrix, row: int, first: int) -> Lanes:
    """From column `first` on, with zeros beyond the row's end."""
    return np.append(matrix[row, first:], zeros())[:LANES]


def store(matrix: Matrix, row: int, first: int, lanes: Lanes) -> None:
    """Those beyond the row's end are dropped."""
    matrix[row, first : first + LANES] = lanes[: matrix.shape[1] - first]


def get(strip: Matrix, row: int) -> Lanes:
    """As `load`, for an innermost loop."""
    return np.array(strip[row])


def put(strip: Matrix, row: int, lanes: Lanes) -> None:
    strip[row] = lanes


def strip(rows: int) -> Matrix:
    """Room for at least so many rows of lanes. All share it, so it serves one kernel call only."""
    return _aligned(rows.bit_length())


@cache
def _aligned(bits: int) -> Matrix:
    """Lanes that straddle the cache's lines take twice as long to load."""
    room = np.zeros((LANES << bits) + _CACHE_LINE_BYTES)
    first = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    return room[first : first + (LANES << bits)].reshape(-1, LANES)


# The same for numba. Each of these writes the LLVM instructions of a call.

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX, _INDICES = ir.IntType(32), ir.VectorType(ir.IntType(32), LANES)
_INSTRUCTIONS = {
    operator.add: "fadd", operator.iadd: "fadd", operator.sub: "fsub", operator.isub: "fsub",
    operator.mul: "fmul", operator.truediv: "fdiv", operator.gt: ">",
}  # fmt: skip


def _in_strip(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row, *lanes = arguments
    rows = context.make_array(signature.args[0])(context, builder, array).data
    place = builder.gep(builder.bitcast(rows, _VECTOR.as_pointer()), [row])
    if not lanes:
        return builder.load(place, align=8)
    builder.store(*lanes, place, align=8)
    return context.get_dummy_value()


def _in_matrix(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A mask is slow on some processors, so only a row's end has one."""
    array, row, first, *lanes = arguments
    matrix = context.make_array(signature.args[0])(context, builder, array)
    width, loaded = builder.extract_value(matrix.shape, 1), cgutils.alloca_once(builder, _VECTOR)
    cell = builder.gep(matrix.data, [builder.add(builder.mul(row, width), first)])
    place, left = builder.bitcast(cell, _VECTOR.as_pointer()), builder.sub(width, first)
    with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (whole, end):
        with whole:
            value = lanes[0] if lanes else builder.load(place, align=8)
            builder.store(value, place if lanes else loaded, align=8)
        with end:
            limit = _spread(builder, builder.trunc(left, _INDEX))
            mask = builder.icmp_signed("<", _INDICES(list(range(LANES))), limit)
            if lanes:
                _masked(builder, "store", ir.VoidType(), *lanes, place, _INDEX(8), mask)
            else:
                value = _masked(builder, "load", _VECTOR, place, _INDEX(8), mask, _VECTOR(None))
                builder.store(value, loaded)
    return context.get_dummy_value() if lanes else builder.load(loaded)


def _masked(builder: Any, verb: str, result: Any, *arguments: Any) -> Any:
    name, given = f"llvm.masked.{verb}.v{LANES}f64.p0", [each.type for each in arguments]
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, given), name)
    return builder.call(function, arguments)


def _operation(
    instruction: str, _context: Any, builder: Any, _signature: Any, operands: Any
) -> Any:
    left, right = (each if each.type == _VECTOR else _spread(builder, each) for each in operands)
    if instruction == ">":
        return builder.uitofp(builder.fcmp_ordered(">", left, right), _VECTOR)
    return getattr(builder, instruction)(left, right, flags=("contract",))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


class _LanesType(types.Type):
    pass


def _teach(function: Any, code: Any, *signatures: Any) -> None:
    infer_global(function)(make_concrete_template(function.__name__, function, signatures))
    for signature in signatures:
        lower_builtin(function, *signature.args)(code)


register_model(_LanesType)(partial(models.PrimitiveModel, be_type=_VECTOR))
_LANES, _ROW, _NUMBER = _LanesType("lanes"), (types.float64[:, ::1], types.intp), types.float64
_teach(zeros, lambda *_: _VECTOR(None), _LANES())
_teach(load, _in_matrix, _LANES(*_ROW, types.intp))
_teach(store, _in_matrix, types.none(*_ROW, types.intp, _LANES))
_teach(get, _in_strip, _LANES(*_ROW))
_teach(put, _in_strip, types.none(*_ROW, _LANES))
_OPERANDS = _LANES(_LANES, _LANES), _LANES(_NUMBER, _LANES), _LANES(_LANES, _NUMBER)
for _function, _instruction in _INSTRUCTIONS.items():
    _teach(_function, partial(_operation, _instruction), *_OPERANDS)
