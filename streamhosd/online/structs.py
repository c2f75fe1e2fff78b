"""Mutable named scalars that kernels can share: NumPy records, declared as classes."""

from functools import cache
from typing import Any, Protocol, TypeVar, cast

import numpy as np


class Struct:
    """Declares the fields of a record by `int`, `float` and `bool` annotations."""


Row = TypeVar("Row", bound=Struct, covariant=True)


class Table(Protocol[Row]):
    """An array of records."""

    def __getitem__(self, index: int) -> Row: ...
    def __setitem__(self, index: int, row: Any) -> None: ...
    def __len__(self) -> int: ...


def make_table(struct: type[Row], rows: int = 1) -> Table[Row]:
    """Return `rows` records with every field zero."""
    return cast(Table[Row], np.zeros(rows, _layout(cast(Any, struct))))


@cache
def _layout(struct: type) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(struct.__annotations__.items()), align=True)))
