"""Tables in text, as devices, spreadsheets and scripts write them."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from streamhosd.recordings.contents import Channel, Contents, Hints, Rows
from streamhosd.recordings.text.cells import implied_decimal, is_comment, split
from streamhosd.recordings.text.columns import Column, Role, examine_column
from streamhosd.recordings.text.layout import Layout, find_layout
from streamhosd.recordings.text.lines import estimate_lines, read_lines
from streamhosd.recordings.text.preamble import declared_rate, device_labels
from streamhosd.recordings.text.rows import RowReader
from streamhosd.recordings.text.timing import Stamper, choose_timing

_LINES_TO_JUDGE = 5000
_LETTERS_TO_JUDGE = 2**21


def read_text(path: Path, hints: Hints) -> Contents:
    """Open a table with one sample per line. Only its signal columns are channels."""
    head = _head(path)
    layout = find_layout(head, hints.decimal)
    columns = _columns(head, layout, hints.decimal)
    signals = [column for column in columns if column.role is Role.SIGNAL]
    if not signals:
        row = head[layout.start][:80]
        raise ValueError(f"no column holds a signal, only times, counters or text: {row!r}")
    rate = declared_rate(head[: layout.start])
    timing = choose_timing(columns, rate or hints.rate, hints.warn)
    length = max(1, estimate_lines(path) - layout.start)
    channels = [
        Channel(column.label, column.unit, rate, length, _is_idle(column)) for column in signals
    ]

    def read(indices: Sequence[int]) -> Iterator[Rows]:
        wanted = [signals[index] for index in indices] + ([timing.column] if timing else [])
        stamper = Stamper(timing) if timing else None
        for table in RowReader(layout, columns, wanted).read(path, hints.warn):
            yield (table[:, :-1], stamper(table[:, -1])) if stamper else (table, None)

    return Contents(channels, read, stamped=timing is not None)


def _head(path: Path) -> list[str]:
    head: list[str] = []
    letters = 0
    with closing(read_lines(path)) as lines:
        for line in lines:
            head.append(line.strip("\0"))
            letters += len(line)
            if len(head) == _LINES_TO_JUDGE or letters > _LETTERS_TO_JUDGE:
                break
    return head


def _columns(head: Sequence[str], layout: Layout, decimal: str | None) -> list[Column]:
    labels = layout.labels
    if not any(labels):
        labels = device_labels(head[: layout.start], layout.width) or labels
    lines = (line for line in head[layout.start :] if line not in layout.header_lines)
    rows = [split(line, layout.separator) for line in lines if not is_comment(line)]
    rows = [row + [""] * (layout.width - len(row)) for row in rows if row]
    if decimal is None and layout.separator == "," and '"' not in "".join(head[layout.start :]):
        decimal = "."
    cells = [[row[place] for row in rows] for place in range(layout.width)]
    decimal = decimal or implied_decimal(cells)
    return [examine_column(at, label, cells[at], decimal) for at, label in enumerate(labels)]


def _is_idle(column: Column) -> bool:
    """Whether the column starts empty, constant, or as a switch."""
    return len(np.unique(column.values[np.isfinite(column.values)])) <= 2
