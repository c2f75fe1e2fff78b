"""Sixteen float32 values as one number, for loops inside a `@kernel` that must be vectorized.

The rows of a principal domain are short and overlap, so a compiler's own vectorizer spends its time
on alias checks and scalar remainders. LLVM maps these values to whatever registers the processor
has. Each function's Python body says what it does, and is what runs under NUMBA_DISABLE_JIT.
Lanes support `+ - * /` with one another, and indexing. No access is checked: callers pad.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from streamhosd.arrays import Singles

WIDTH = 16
Lanes = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def padded(count: int) -> int:
    """Round `count` up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: tuple[int, ...]) -> Singles:
    """Return zeros that start on a whole vector, so that no load straddles two cache lines."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH, np.float32)
    start = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[start : start + size].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_ROW = types.float32[::1]
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _compiles_to(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have numba replace calls of the decorated function by `emit(builder, *arguments)`."""

    def infer(context: Any) -> Any:
        def fit(*given: Any) -> Any:
            rating = context.resolve_overload(None, [signature], given, {})
            return signature if rating else None

        # numba reads the parameters of this function, and does not accept *args.
        return lambda a, b=None, c=None: fit(*(kind for kind in (a, b, c) if kind is not None))

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = (
            context.make_array(kind)(context, builder, value).data if kind == _ROW else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result

    def register(function: Function) -> Function:
        type_callable(function)(infer)
        lower_builtin(function, *signature.args)(lower)
        return function

    return register


def _address(builder: Any, row: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(row, [start]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, values, fastmath=("reassoc",))


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@_compiles_to(_LANES(types.float32), _broadcast)
def spread(value: float | np.float32) -> Lanes:
    return np.full(WIDTH, value, np.float32)


@_compiles_to(_LANES(_ROW, types.intp), lambda b, row, at: b.load(_address(b, row, at), align=4))
def load(row: Singles, start: int) -> Lanes:
    return row[start : start + WIDTH].copy()


@_compiles_to(
    types.none(_ROW, types.intp, _LANES),
    lambda b, row, at, lanes: b.store(lanes, _address(b, row, at), align=4),
)
def store(row: Singles, start: int, lanes: Lanes) -> None:
    row[start : start + WIDTH] = lanes


@_compiles_to(_LANES(_LANES), lambda b, lanes: _call(b, "sqrt", _VECTOR, lanes))
def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@_compiles_to(
    types.float32(_LANES),
    lambda b, lanes: _call(b, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(-0.0), lanes),
)
def total(lanes: Lanes) -> np.float32:
    return np.float32(lanes.sum())


@_compiles_to(
    _LANES(_LANES, _LANES, _LANES),
    lambda b, lanes, test, limit: b.select(b.fcmp_ordered(">", test, limit), lanes, _VECTOR(None)),
)
def where_above(lanes: Lanes, test: Lanes, limit: Lanes) -> Lanes:
    """Return `lanes` where `test > limit`, and zero elsewhere."""
    return np.where(test > limit, lanes, np.float32(0))


_compiles_to(_LANES(_LANES, _LANES), ir.IRBuilder.fadd)(operator.add)
_compiles_to(_LANES(_LANES, _LANES), ir.IRBuilder.fsub)(operator.sub)
_compiles_to(_LANES(_LANES, _LANES), ir.IRBuilder.fmul)(operator.mul)
_compiles_to(_LANES(_LANES, _LANES), ir.IRBuilder.fdiv)(operator.truediv)
_compiles_to(types.float32(_LANES, types.intp), ir.IRBuilder.extract_element)(operator.getitem)
