"""How kernels are compiled, and arithmetic on 2 x 2 blocks as single vector instructions.

A block is four values in reading order, and a pair is two. numba does not vectorise such short
runs by itself. In a kernel both are tuples, which LLVM folds back into its vectors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic as _intrinsic

from .._case.types import Array

intrinsic: Any = _intrinsic  # numba's own annotation counts the typing context as an argument
_BLOCK, _PAIR = (numba.types.UniTuple(numba.float64, size) for size in (4, 2))
_INDEX = ir.IntType(32)
_FUSED = ("contract",)


def kernel(function: Callable[..., Any]) -> Any:
    settings: Any = {"nogil": True, "error_model": "numpy", "fastmath": set(_FUSED)}
    try:
        # numba turns to the user's cache folder where the package's is read-only.
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:  # no folder at all can be written
        return numba.njit(**settings)(function)


@kernel
def largest_size(values: Array) -> float:
    """The largest absolute value, or NaN. Compared as integers, the loop vectorises."""
    bits, most = values.reshape(-1).view(np.int64), 0
    for at in range(len(bits)):
        most = max(most, bits[at] & 0x7FFFFFFFFFFFFFFF)
    return np.int64(most).view(np.float64)


def _vector(builder: Any, values: Any) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(values.type)), ir.Undefined)
    for lane in range(len(values.type)):
        vector = builder.insert_element(vector, builder.extract_value(values, lane), _INDEX(lane))
    return vector


def _tuple(builder: Any, vector: Any) -> Any:
    values = ir.Constant(ir.ArrayType(ir.DoubleType(), vector.type.count), ir.Undefined)
    for lane in range(vector.type.count):
        values = builder.insert_value(values, builder.extract_element(vector, _INDEX(lane)), lane)
    return values


def _lanes(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    choice = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, choice)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, size: int) -> Any:
    """Of row `arguments[1]` in the contiguous array `arguments[0]`, which has rows of `size`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], numba.intp)
    first = builder.gep(
        builder.bitcast(data, ir.DoubleType().as_pointer()), [builder.mul(row, row.type(size))]
    )
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), size).as_pointer())


def _getter(kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, kind.count)
        return _tuple(builder, builder.load(address, align=8))

    return intrinsic(lambda typing, array, row: (kind(array, row), generate))


get_block, get_pair = _getter(_BLOCK), _getter(_PAIR)


@intrinsic
def put(typing: Any, array: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, values.count)
        builder.store(_vector(builder, arguments[2]), address, align=8)

    return numba.void(array, row, values), generate


def _product_terms(builder: Any, left: Any, right: Any) -> list[Any]:
    """The two terms of a block times a block or a pair."""
    left, right = _vector(builder, left), _vector(builder, right)
    lanes: Any = ([0, 0, 2, 2], [0, 1, 0, 1]), ([1, 1, 3, 3], [2, 3, 2, 3])
    if right.type.count == 2:
        lanes = ([0, 2], [0, 0]), ([1, 3], [1, 1])
    return [
        builder.fmul(_lanes(builder, left, of_left), _lanes(builder, right, of_right), flags=_FUSED)
        for of_left, of_right in lanes
    ]


@intrinsic
def product(typing: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _tuple(builder, builder.fadd(*_product_terms(builder, *arguments), flags=_FUSED))

    return right(left, right), generate


@intrinsic
def less_product(typing: Any, whole: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest = _vector(builder, arguments[0])
        for term in _product_terms(builder, *arguments[1:]):
            rest = builder.fsub(rest, term, flags=_FUSED)
        return _tuple(builder, rest)

    return whole(whole, left, right), generate
