"""A pandas frame or series, read like a table in a file. Its index may be the time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamhosd.arrays import Signal
from streamhosd.recordings.contents import Contents, Hints, rows_per_block
from streamhosd.recordings.limits import check_channels
from streamhosd.recordings.table import table_contents
from streamhosd.recordings.table.columns import (
    ROWS_TO_JUDGE,
    Column,
    Role,
    label_and_unit,
    numeric_column,
)
from streamhosd.recordings.text.parsers import Parser, examine_column


def read_frame(frame: Any, hints: Hints) -> Contents:
    """Columns of numbers are channels, unless they are times or counters."""
    import pandas

    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("" if frame.name is None else frame.name)
    check_channels(frame.shape[1])
    if frame.empty:
        raise ValueError("the frame holds no samples")
    series = [frame.iloc[:, place] for place in range(frame.shape[1])]
    names = list(map(str, frame.columns))
    if frame.index.nlevels == 1 and not isinstance(frame.index, pandas.RangeIndex):
        series.append(frame.index.to_series())
        names.append(str(frame.index.name or "index"))
    readers = [_Reader(place, names[place], each, hints) for place, each in enumerate(series)]
    columns = [reader.column for reader in readers]
    if len(columns) > frame.shape[1]:
        columns[-1] = _as_index(columns[-1], series[-1].dtype.kind)

    def read(wanted: Sequence[Column]) -> Iterator[Signal]:
        step = rows_per_block(len(wanted))
        for start in range(0, len(frame), step):
            rows = slice(start, start + step)
            yield np.column_stack([readers[column.place].values(rows) for column in wanted])

    return table_contents(columns, read, len(frame), None, hints)


def _as_index(column: Column, kind: str) -> Column:
    """An index is never a signal. One of fractions is a time, whatever its name."""
    if kind == "f":
        return column._replace(role=Role.TIME)
    return column._replace(role=Role.NOTE) if column.role is Role.SIGNAL else column


class _Reader:
    """Gives one column as numbers: moments as seconds, and texts as a file's cells would be."""

    def __init__(self, place: int, heading: str, series: Any, hints: Hints) -> None:
        self._series = series
        self._parser: Parser | None = None
        label, unit = label_and_unit(heading)
        first = slice(ROWS_TO_JUDGE)
        if series.dtype.kind in "mM":
            self._origin = series.min()
            self.column = Column(place, label, "s", Role.TIME, self.values(first))
        elif series.dtype.kind in "biufc":
            self.column = numeric_column(place, label, unit, self.values(first).real)
        else:
            cells = self._cells(first)
            self.column, self._parser = examine_column(place, label, unit, cells, hints.decimal)

    def values(self, rows: slice) -> Any:
        if self._parser is not None:
            try:
                return np.array(list(map(self._parser, self._cells(rows))))
            except ValueError as error:
                raise ValueError(
                    f"{self.column.name} has a cell of another kind: {error}"
                ) from None
        part = self._series.iloc[rows]
        if part.dtype.kind in "mM":
            return (part - self._origin).to_numpy() / np.timedelta64(1, "s")
        return part.to_numpy(complex if part.dtype.kind == "c" else float, na_value=np.nan)

    def _cells(self, rows: slice) -> list[str]:
        part = self._series.iloc[rows]
        return ["" if absent else str(cell) for cell, absent in zip(part, part.isna(), strict=True)]
