"""State that Python and kernels share, declared as classes with annotated fields.

A `Struct` holds numbers, arrays and other structs. A kernel gets it as one pointer, so a call costs
the same however much state there is, and one compilation serves arrays of any size. A `Record`
holds numbers only, and is a row of a `Table`.
"""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


class Record:
    """Declares the fields of a NumPy record by `int`, `float` and `bool` annotations."""

    def __init_subclass__(cls) -> None:
        if taken := [name for name in cls.__annotations__ if hasattr(np.record, name)]:
            raise TypeError(f"outside kernels, NumPy's own attributes would hide {taken}")


Row = TypeVar("Row", bound=Record, covariant=True)


class Table(Protocol[Row]):
    """An array of records."""

    def __getitem__(self, index: int) -> Row: ...
    def __setitem__(self, index: int, row: Any) -> None: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...


def make_table(record: type[Row], rows: int = 1) -> Table[Row]:
    """Return `rows` records with every field zero."""
    return cast(Table[Row], np.zeros(rows, _dtype(cast(Any, record))))


def list_of(structs: list[Any]) -> Any:
    """Return structs as the argument of an entry. The caller must keep them alive."""
    if numba.config.DISABLE_JIT:
        return structs
    return np.array([each.address for each in structs], np.int64)


@cache
def _dtype(record: type) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(record.__annotations__.items()), align=True)))


class Struct:
    """Numbers start at zero. `__init__` must set each other field, which kernels cannot replace."""

    fields: ClassVar[dict[str, "_Field"]]
    _size: ClassVar[int]
    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls.fields, cls._size, cls._numba_type_ = {}, 0, _StructType(cls)
        for name, annotation in cls.__annotations__.items():
            cls.fields[name] = field = _Field(name, numba_type(annotation), cls._size)
            cls._size += 1 + getattr(field.kind, "ndim", 0)
            setattr(cls, name, field)

    def __new__(cls, *_: Any, **__: Any) -> Self:
        self = super().__new__(cls)
        words = np.zeros(cls._size, np.int64)
        vars(self).update(_words=words.data, _reals=words.view(float).data, _parts={})
        vars(self)["address"] = words.ctypes.data
        return self


class _Field:
    """One word for a number or a struct; for an array, its address and then its shape."""

    def __init__(self, name: str, kind: Any, slot: int) -> None:
        self.name, self.kind, self.slot = name, kind, slot
        self._number = next((cls for cls, each in _NUMBERS.items() if each == kind), None)

    def __get__(self, struct: Any, _: object) -> Any:
        if self._number is None:
            return struct._parts[self.name][0]
        return self._number((struct._reals if self._number is float else struct._words)[self.slot])

    def __set__(self, struct: Any, value: Any) -> None:
        if self._number is not None:
            memory = struct._reals if self._number is float else struct._words
            memory[self.slot] = self._number(value)
            return
        shared = value
        if isinstance(value, list):
            shared = np.array([each.address for each in value], np.int64)
        elif _type_of(value) != self.kind:
            raise TypeError(f"{self.name} must be {self.kind}, not {numba.typeof(value)}")
        struct._parts[self.name] = value, shared  # Kernels hold addresses, not references.
        is_array = isinstance(shared, np.ndarray)
        words = (shared.ctypes.data, *shared.shape) if is_array else (shared.address,)
        for offset, word in enumerate(words):
            struct._words[self.slot + offset] = word


_ARRAY_TYPES: dict[tuple[Any, int, int], Any] = {}


def _type_of(value: Any) -> Any:
    """`numba.typeof` alone would take most of the time of making a detector."""
    if isinstance(value, Struct):
        return value._numba_type_
    if not isinstance(value, np.ndarray):
        return numba.typeof(value)
    key = value.dtype, value.ndim, value.flags.num
    if key not in _ARRAY_TYPES:
        _ARRAY_TYPES[key] = numba.typeof(value)
    return _ARRAY_TYPES[key]


def numba_type(annotation: Any) -> Any:
    """Return the type that compiled code gives to a field or an argument."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return types.Array(
            getattr(types, arguments[1]), arguments[2], "C", "read-only" in arguments
        )
    if origin is not None:  # A list of structs, or a table.
        return types.Array(numba_type(arguments[0]), 1, "C")
    if issubclass(annotation, Record):
        return numba.from_dtype(_dtype(annotation))
    return _NUMBERS.get(annotation) or annotation._numba_type_


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(name=f"{struct.__module__}.{struct.__name__}")


register_model(_StructType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer())
)


class Scratch(Struct):
    """A struct that carries nothing from one call to the next, and so is never stored."""


class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, owner: _StructType, name: str) -> Any:
        return owner.struct.fields[name].kind if name in owner.struct.fields else None


def _place(context: Any, builder: Any, struct: Any, slot: int, kind: Any) -> Any:
    word = builder.gep(struct, [_WORD(slot)])
    return builder.bitcast(word, context.get_data_type(kind).as_pointer())


def _read(context: Any, builder: Any, owner: _StructType, struct: Any, name: str) -> Any:
    kind, slot = owner.struct.fields[name].kind, owner.struct.fields[name].slot
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _place(context, builder, struct, slot, kind))
    data, *shape = (
        builder.load(builder.gep(struct, [_WORD(slot + offset)])) for offset in range(kind.ndim + 1)
    )
    item, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(data, item.as_pointer())
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (owner, given), (struct, value) = signature.args, values
    field = owner.struct.fields[name]
    place = _place(context, builder, struct, field.slot, field.kind)
    context.pack_value(builder, field.kind, context.cast(builder, value, given, field.kind), place)


def _from_python(_: _StructType, struct: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(struct, "address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(c.builder.bitcast(address, _WORD.as_pointer()))


infer_getattr(_FieldTypes)
lower_getattr_generic(_StructType)(_read)
lower_setattr_generic(_StructType)(_write)
unbox(_StructType)(_from_python)
