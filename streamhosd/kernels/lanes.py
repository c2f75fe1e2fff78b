"""Sixteen values as one number, for loops inside a `@kernel` that must be vectorized.

The rows of a principal domain are short and overlap, so a compiler's own vectorizer spends its time
on alias checks and scalar remainders. LLVM maps these values to whatever registers the processor
has. Each function's Python body says what it does, and is what runs under NUMBA_DISABLE_JIT.
Lanes support `+ - * /` with one another, and indexing. No access is checked: callers pad.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from streamhosd.arrays import Singles

WIDTH = 16
Lanes = NDArray[Any]


def padded(count: int) -> int:
    """Round `count` up to whole vectors."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: tuple[int, ...]) -> Singles:
    """Return zeros that start on a whole vector, so that no load straddles two cache lines."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH, np.float32)
    start = -spare.ctypes.data // spare.itemsize % WIDTH
    return spare[start : start + size].reshape(shape)


def spread(value: float) -> Lanes:
    return np.full(WIDTH, value, np.float64)


def spread_single(value: float | np.float32) -> Lanes:
    return np.full(WIDTH, value, np.float32)


def load(row: Lanes, start: int) -> Lanes:
    return row[start : start + WIDTH].copy()


def store(row: Lanes, start: int, lanes: Lanes) -> None:
    row[start : start + WIDTH] = lanes


def root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def total(lanes: Lanes) -> Any:
    return lanes.sum()


def where_above(lanes: Lanes, test: Lanes, limit: Lanes) -> Lanes:
    """Return `lanes` where `test > limit`, and zero elsewhere."""
    return lanes * (test > limit)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(name=f"Lanes({number})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(
            ir.FloatType() if self.number.bitwidth == 32 else ir.DoubleType(), WIDTH
        )


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _compile_to(function: Callable[..., Any], signature: Any, emit: Callable[..., Any]) -> None:
    """Have numba replace such calls of `function` by `emit(builder, *arguments)`."""

    def infer(context: Any) -> Any:
        def fit(*given: Any) -> Any:
            return context.resolve_overload(None, [signature], given, {})

        # numba reads the parameters of this function, and does not accept *args.
        return lambda a, b=None, c=None: fit(*(kind for kind in (a, b, c) if kind is not None))

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = (
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result

    type_callable(function)(infer)
    lower_builtin(function, *signature.args)(lower)


def _compile_all(lanes: _LanesType, spreading: Callable[..., Any]) -> None:
    number, vector, row, index = lanes.number, lanes.vector, lanes.number[::1], types.intp

    def address(builder: Any, data: Any, start: Any) -> Any:
        return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())

    def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        name = f"llvm.{name}.v{WIDTH}f{number.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, values, fastmath=("reassoc",))

    def broadcast(builder: Any, value: Any) -> Any:
        first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def select(builder: Any, values: Any, test: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, limit), values, vector(None))

    def add_up(builder: Any, values: Any) -> Any:
        return call(builder, "vector.reduce.fadd", vector.element, vector.element(-0.0), values)

    _compile_to(spreading, lanes(number), broadcast)
    _compile_to(load, lanes(row, index), lambda b, *at: b.load(address(b, *at), align=4))
    _compile_to(
        store,
        types.none(row, index, lanes),
        lambda b, data, start, values: b.store(values, address(b, data, start), align=4),
    )
    _compile_to(root, lanes(lanes), lambda b, values: call(b, "sqrt", vector, values))
    _compile_to(total, number(lanes), add_up)
    _compile_to(where_above, lanes(lanes, lanes, lanes), select)
    _compile_to(operator.add, lanes(lanes, lanes), ir.IRBuilder.fadd)
    _compile_to(operator.sub, lanes(lanes, lanes), ir.IRBuilder.fsub)
    _compile_to(operator.mul, lanes(lanes, lanes), ir.IRBuilder.fmul)
    _compile_to(operator.truediv, lanes(lanes, lanes), ir.IRBuilder.fdiv)
    _compile_to(operator.getitem, number(lanes, index), ir.IRBuilder.extract_element)


_compile_all(_LanesType(types.float64), spread)
_compile_all(_LanesType(types.float32), spread_single)
