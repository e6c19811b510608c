"""A Numba type of 64 byte lanes, which LLVM maps to the vector registers of any CPU.

Loops over arrays of bytes get vectorised too, but keep their running values in memory.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from rnpstream.mining.compiled import address, operation

LANES = 64

_BYTES = ir.VectorType(ir.IntType(8), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="rnpstream.Vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTES)


_VECTOR = _Vector()
_BUFFER = types.uint8[::1]


def _row(builder: Any, buffer: Any, offset: Any) -> Any:
    return builder.bitcast(address(builder, buffer, offset), _BYTES.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_BYTES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WIDE(None))


@operation(_VECTOR(_BUFFER, types.int64))
def load(builder: Any, buffer: Any, offset: Any) -> Any:
    return builder.load(_row(builder, buffer, offset), align=1, typ=_BYTES)


@operation(types.void(_BUFFER, types.int64, _VECTOR))
def store(builder: Any, buffer: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _row(builder, buffer, offset), align=1)


@operation(_VECTOR(types.uint8))
def filled(builder: Any, value: Any) -> Any:
    return _splat(builder, value)


@operation(_VECTOR(_VECTOR, _VECTOR))
def plus(builder: Any, left: Any, right: Any) -> Any:
    return builder.add(left, right)


@operation(_VECTOR(_VECTOR, _VECTOR))
def minus(builder: Any, left: Any, right: Any) -> Any:
    return builder.sub(left, right)


@operation(_VECTOR(_VECTOR, _VECTOR))
def least(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


@operation(types.boolean(_VECTOR))
def is_zero(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(builder.icmp_unsigned("!=", vector, _BYTES(None)), ir.IntType(LANES))
    return builder.icmp_unsigned("==", bits, bits.type(0))


@operation(types.int64(_VECTOR, types.uint8))
def lanes_above(builder: Any, vector: Any, value: Any) -> Any:
    above = builder.icmp_unsigned(">", vector, _splat(builder, value))
    return builder.ctpop(builder.bitcast(above, ir.IntType(LANES)))


@operation(types.int32(_VECTOR))
def total(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_WIDE.element, [_WIDE])
    add = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.vector.reduce.add.v{LANES}i32"
    )
    return builder.call(add, [builder.zext(vector, _WIDE)])
