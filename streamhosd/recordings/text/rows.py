"""Reading chosen columns of a table as numbers, in blocks."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Warn, rows_per_block
from streamhosd.recordings.text.cells import SPACES, is_comment, is_missing, is_number, split
from streamhosd.recordings.text.columns import Column, Role
from streamhosd.recordings.text.layout import Layout
from streamhosd.recordings.text.lines import read_lines
from streamhosd.recordings.text.moments import Moments


class RowReader:
    """One pass over a table.

    A line that is no row is an error if rows follow it, since skipping it could shift all later
    samples. At the end of the file it is a footer, or a row that was cut off.
    """

    def __init__(self, layout: Layout, columns: Sequence[Column], wanted: Sequence[Column]) -> None:
        self._layout = layout
        self._wanted = wanted
        self._signals = [column.place for column in columns if column.role is Role.SIGNAL]
        self._timed = any(column.role is Role.TIME for column in columns)
        self._starts_with_value = columns[0].role is not Role.NOTE
        self._fault: str | None = None

    def read(self, path: Path, warn: Warn) -> Iterator[Floats]:
        """Yield rows x wanted columns."""
        number, rows = self._layout.start + 1, 0
        with closing(read_lines(path)) as every_line:
            lines = islice(every_line, self._layout.start, None)
            # As a Python string, a cell takes the room of several numbers.
            while batch := list(islice(lines, rows_per_block(4 * (self._layout.width + 3)))):
                table = self._parse_plain(batch)
                if table is None:
                    table = self._parse_each(batch, number)
                if len(table):
                    yield table
                number, rows = number + len(batch), rows + len(table)
        if not rows:
            raise ValueError(self._fault or "the table holds no samples")
        if self._fault:
            warn(f"{self._fault}; it is left out as the end of the file")

    def _parse_plain(self, lines: list[str]) -> Floats | None:
        """NumPy's parser, for lines with nothing odd about them."""
        separator = self._layout.separator
        text = "\n".join(lines)
        if self._fault or '"' in text or not text.strip():
            return None
        if any(self._starts_with_word(split(line, separator)) for line in lines[-5:]):
            return None
        if any(mark != separator and mark in text for mark in self._thousands_marks()):
            return None
        if separator == SPACES:
            if len(text.split()) != self._layout.width * (len(lines) - lines.count("")):
                return None
        else:
            cuts = len(lines[0].rstrip(separator).split(separator)), lines[0].count(separator)
            rows = len(lines) - lines.count("")
            if cuts[0] > self._layout.width or text.count(separator) != cuts[1] * rows:
                return None
        if separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        try:
            return np.loadtxt(
                lines,
                delimiter=None if separator == SPACES else separator,
                comments=None,
                usecols=[column.place for column in self._wanted],
                converters={c.place: c.parse for c in self._wanted if isinstance(c.parse, Moments)},
                ndmin=2,
            )
        except ValueError:
            return None

    def _thousands_marks(self) -> set[str]:
        return {column.thousands for column in self._wanted if column.thousands}

    def _parse_each(self, lines: list[str], first_number: int) -> Floats:
        rows = []
        for number, line in enumerate(lines, first_number):
            if is_comment(line) or line in self._layout.header_lines:
                continue
            cells = split(line.strip("\0"), self._layout.separator)
            # In a table of one column, pandas writes a missing value as two quotes.
            if not cells and not (line == '""' and self._layout.width == 1):
                continue
            cells += [""] * (self._layout.width - len(cells))
            if self._is_note(cells):
                continue
            try:
                row = self._parse(cells)
            except ValueError as error:
                self._fault = self._fault or f"line {number} {error}"
                continue
            if self._fault:
                raise ValueError(self._fault)
            rows.append(row)
        return np.array(rows, np.float64).reshape(-1, len(self._wanted))

    def _is_note(self, cells: list[str]) -> bool:
        """A time and a marker between the rows of samples, as Muse's Mind Monitor writes them."""
        if not self._timed or len(self._signals) < 2 or any(cells[at] for at in self._signals):
            return False
        return any(cell[:1].isalpha() or cell[:1] == "/" for cell in cells[self._signals[-1] :])

    def _starts_with_word(self, cells: list[str]) -> bool:
        """As a line of totals does, whose other cells would pass for samples."""
        first = cells[0] if cells and self._starts_with_value else ""
        return not (is_missing(first) or is_number(first) or any(map(str.isdigit, first)))

    def _parse(self, cells: list[str]) -> list[float]:
        if len(cells) > self._layout.width:
            raise ValueError(f"has {len(cells)} cells where the table has {self._layout.width}")
        if self._starts_with_word(cells):
            raise ValueError(f"starts with {cells[0][:40]!r} and is no row of the table")
        row = []
        for column in self._wanted:
            cell = cells[column.place]
            try:
                row.append(column.parse(cell))
            except ValueError:
                kind = "time" if column.role is Role.TIME else "number"
                raise ValueError(f"has {cell[:40]!r} where a {kind} belongs") from None
        return row
