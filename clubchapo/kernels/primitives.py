"""Functions that are written straight into a kernel's code.

Numba's own versions are compiled as further functions, for each kind of argument, and searched for at each
call. That would be a fifth of the first compile.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, typing
from numba.extending import intrinsic, lower_builtin, type_callable
from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args
from numpy.typing import DTypeLike, NDArray

BYTES_AT_ONCE = 64


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """`np.zeros` for kernels."""
    return np.zeros(shape, dtype)


def _type_zeros(_: Any) -> Any:
    def array_type(shape, dtype=None):  # type: ignore[no-untyped-def]
        dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(types.float64 if dtype is None else dtype.dtype, dimensions, "C")

    return array_type


def _lower_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = _empty_nd_impl(context, builder, *_parse_empty_args(context, builder, signature, arguments))
    cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()


type_callable(zeros)(_type_zeros)
lower_builtin(zeros, types.VarArg(types.Any))(_lower_zeros)


def bits(number: float) -> int:
    """Those of a double, as a whole number."""
    return int(np.float64(number).view(np.int64))


type_callable(bits)(lambda _: lambda number: types.int64)
lower_builtin(bits, types.float64)(lambda _, builder, __, given: builder.bitcast(given[0], ir.IntType(64)))


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, value: Any, room: Any) -> Any:
    """Writes a value at the start of an array, and returns the address."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        place = context.make_array(room)(context, builder, given[1]).data
        builder.store(given[0], builder.bitcast(place, given[0].type.as_pointer()))
        return builder.ptrtoint(place, cgutils.intp_t)

    return types.intp(value, room), lower


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, address: Any, kind: Any) -> Any:
    """The value of that type which `store` wrote."""

    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(
            builder.inttoptr(given[0], context.get_value_type(kind.instance_type).as_pointer())
        )

    return kind.instance_type(address, kind), lower


def byte_dot(one: NDArray[np.int8], other: NDArray[np.int8]) -> int:
    """Σ one · other, for contiguous rows whose length is a multiple of BYTES_AT_ONCE."""
    return int(one.astype(np.int32) @ other)


def _lower_byte_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Neighbouring products are added first, which processors do in one step. LLVM seldom sees that."""
    rows = [
        context.make_array(kind)(context, builder, row)
        for kind, row in zip(signature.args, arguments, strict=True)
    ]
    word = ir.IntType(32)
    narrow, wide = ir.VectorType(ir.IntType(8), BYTES_AT_ONCE), ir.VectorType(word, BYTES_AT_ONCE)
    half, length = ir.VectorType(word, BYTES_AT_ONCE // 2), rows[0].nitems
    sums = cgutils.alloca_once_value(builder, half(None))
    with cgutils.for_range(builder, builder.udiv(length, length.type(BYTES_AT_ONCE))) as loop:
        places = (builder.gep(builder.bitcast(row.data, narrow.as_pointer()), [loop.index]) for row in rows)
        products = builder.mul(*(builder.sext(builder.load(place, align=1), wide) for place in places))
        sides = (half(list(range(first, BYTES_AT_ONCE, 2))) for first in range(2))
        pairs = builder.add(*(builder.shuffle_vector(products, products, side) for side in sides))
        builder.store(builder.add(builder.load(sums), pairs), sums)
    name = f"llvm.vector.reduce.add.v{half.count}i32"
    total = cgutils.get_or_insert_function(builder.module, ir.FunctionType(word, [half]), name)
    return builder.call(total, [builder.load(sums)])


type_callable(byte_dot)(lambda _: lambda one, other: types.int32)
lower_builtin(byte_dot, types.int8[::1], types.int8[::1])(_lower_byte_dot)


def _extreme(beats: Callable[[Any, Any], Any]) -> Any:
    """As in Python, a later number wins only if it beats the best so far, and so NaN never does."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, given = (
            signature.return_type,
            zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True),
        )
        compare = context.get_function(beats, typing.signature(types.boolean, kind, kind))
        best, *others = (context.cast(builder, value, was, kind) for value, was in given)
        for other in others:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    def extreme(context, *numbers):  # type: ignore[no-untyped-def]
        return context.unify_types(*numbers)(types.StarArgTuple.from_types(numbers)), lower

    return intrinsic(extreme)


def _int(_, number):  # type: ignore[no-untyped-def]
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], signature.args[0], signature.return_type)

    return (number if isinstance(number, types.Integer) else types.intp)(number), lower


BUILTINS = {"max": _extreme(operator.gt), "min": _extreme(operator.lt), "int": intrinsic(_int)}
