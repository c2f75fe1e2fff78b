"""Columns of numbers as a recording, whether they come from text, arrays or a frame."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from streamhosd.arrays import Signal
from streamhosd.recordings.contents import Channel, Contents, Hints, Rows
from streamhosd.recordings.table.columns import Column, Role
from streamhosd.recordings.table.timing import Stamper, choose_timing


class Stated(NamedTuple):
    """A rate that is written somewhere beside the table."""

    rate: float
    source: str


def table_contents(
    columns: Sequence[Column],
    read_columns: Callable[[Sequence[Column]], Iterator[Signal]],
    length: int,
    stated: Stated | None,
    hints: Hints,
) -> Contents:
    """Only the signal columns are channels. The best of the others gives the stamps."""
    signals = [column for column in columns if column.role is Role.SIGNAL]
    if not signals:
        names = ", ".join(column.name for column in columns[:8])
        raise ValueError(f"no column holds a signal, only times, counters or text: {names}")
    rate = stated.rate if stated else None
    timing = choose_timing(columns, rate or hints.rate, hints.warn)

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        wanted = [signals[index] for index in indices] + ([timing.column] if timing else [])
        stamper = Stamper(timing) if timing else None
        for table in read_columns(wanted):
            yield (table[:, :-1], stamper(table[:, -1].real)) if stamper else (table, None)

    return Contents(
        [Channel(column.label, column.unit, rate, length) for column in signals],
        read,
        stamped=timing is not None,
        is_montage=False,
        rate_source=stated.source if stated else "",
        stamp_source=f"the stamps in {timing.column.name}" if timing else "",
    )
