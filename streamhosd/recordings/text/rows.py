"""Reading chosen columns of a table as numbers, in blocks."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Warn
from streamhosd.recordings.table.columns import Column, Role
from streamhosd.recordings.text.cells import cut_remark, is_comment, is_missing, is_number, split
from streamhosd.recordings.text.layout import Layout
from streamhosd.recordings.text.lines import Text, count_lines
from streamhosd.recordings.text.parsers import Numbers, Parser
from streamhosd.recordings.text.plain import parse_plain

_PARTS = 16  # Into which a piece is cut when some line in it is odd.
_FEWEST_LINES = 32  # For which the quick parser is worth its start.


class Table(NamedTuple):
    """All that the first lines of a text have shown."""

    text: Text
    layout: Layout
    columns: Sequence[Column]
    parsers: Sequence[Parser]
    preamble: Sequence[str]
    """The lines above it, which come again where recordings were joined."""
    line_length: float


class RowReader:
    """One pass over a table.

    A line that is no row is an error if rows follow it, since skipping it could shift all later
    samples. At the end of the file it is a footer, or a row that was cut off. A line with bytes
    that no one would write counts as the missing rows that would fill its length.
    """

    def __init__(self, table: Table, wanted: Sequence[Column], warn: Warn) -> None:
        self._table, self._wanted, self._warn = table, wanted, warn
        self._separator, self._width = table.layout.separator, table.layout.width
        columns = table.columns
        self._signals = [column.place for column in columns if column.role is Role.SIGNAL]
        self._timed = any(column.role is Role.TIME for column in columns)
        self._starts_with_value = columns[0].role is not Role.NOTE
        self._parsers = {column.place: table.parsers[column.place] for column in wanted}
        if self._starts_with_value and isinstance(table.parsers[0], Numbers):
            self._parsers[0] = table.parsers[0]  # So that a word in its place is noticed.
        above = {line for line in table.preamble if not is_number(line.strip(" \t,;|"))}
        self._repeats = above | set(table.layout.header.lines)
        self._keys = tuple(line.partition("=")[0] + "=" for line in above if "=" in line[1:40])
        self._worded: list[int] | None = None
        self._remarks: list[tuple[int, str]] = []
        self._latest: dict[int, str] = {}
        self._line = self._rows = self._garbled_rows = 0
        self._fault: str | None = None
        self._first_garbled: str | None = None

    def read(self) -> Iterator[Floats]:
        """Yield rows x wanted columns."""
        with closing(self._table.text.pieces()) as pieces:
            for piece in pieces:
                if (skip := self._table.layout.start - self._line) > 0:
                    *above, piece = piece.split("\n", skip)
                    self._line += len(above)
                parts = [part for part in self._parse(piece) if len(part)]
                if parts:
                    yield np.concatenate(parts) if len(parts) > 1 else parts[0]
        if not self._rows:
            raise ValueError(self._fault or "the table holds no samples")
        if self._fault:
            self._warn(f"{self._fault}; it is left out as the end of the file")

    def remarks(self) -> Iterator[tuple[int, str]]:
        """Yield the words in and between the rows, each with the index of its row."""
        self._worded = [
            column.place
            for column, parser in zip(self._table.columns, self._table.parsers, strict=True)
            if column.role is Role.NOTE or (isinstance(parser, Numbers) and parser.takes_words)
        ]
        for _ in self.read():
            yield from self._remarks
            self._remarks.clear()

    def _parse(self, text: str) -> Iterator[Floats]:
        count = count_lines(text)
        if count >= _FEWEST_LINES and not (self._fault or self._worded):
            if found := parse_plain(text, self._separator, self._width, self._parsers):
                rows = np.column_stack([found[column.place] for column in self._wanted])
                self._line, self._rows = self._line + count, self._rows + len(rows)
                yield rows
                return
            if count >= _PARTS * _FEWEST_LINES:
                start = 0
                while start < len(text):
                    end = text.find("\n", start + len(text) // _PARTS) + 1 or len(text)
                    yield from self._parse(text[start:end])
                    start = end
                return
        yield self._parse_each(text.split("\n")[:-1])

    def _parse_each(self, lines: list[str]) -> Floats:
        rows: list[list[float]] = []
        for line in lines:
            self._line += 1
            try:
                row = self._row(line, self._rows + len(rows))
            except ValueError as error:
                self._note_fault(line, f"line {self._line} {error}")
                continue
            if row is None:
                continue
            if self._fault:
                if not self._garbled_rows:
                    raise ValueError(self._fault)
                self._first_garbled = self._first_garbled or self._fault
                self._warn(f"{self._first_garbled}; garbled lines count as missing samples")
                if not self._timed:  # Stamps would show the gap, and its true length.
                    rows += [[math.nan] * len(row)] * self._garbled_rows
                self._fault, self._garbled_rows = None, 0
            rows.append(row)
        self._rows += len(rows)
        return np.array(rows, np.float64).reshape(-1, len(self._wanted))

    def _note_fault(self, line: str, fault: str) -> None:
        """Rows may follow only if all the faulty lines before them are garbled."""
        if is_garbled(line) and (self._garbled_rows or not self._fault):
            self._garbled_rows += max(1, round(len(line) / self._table.line_length))
        elif self._garbled_rows:
            self._fault, self._garbled_rows = None, 0
        self._fault = self._fault or fault

    def _row(self, line: str, index: int) -> list[float] | None:
        """The wanted values of a line; None if it is known to be no row."""
        if not line.strip("\t ,;|"):
            return None
        if is_comment(line) or line in self._repeats or line.startswith(self._keys):
            return None
        if "\0\0\0" in line:
            raise ValueError("has a run of zero bytes")
        row, remark = cut_remark(line.strip("\0"))
        cells = split(row, self._separator)
        # In a table of one column, pandas writes a missing value as two quotes.
        if not cells and not (line == '""' and self._width == 1):
            return None
        if beyond := " ".join(cells[self._width :]).strip():
            if (not beyond[0].isalpha() and not is_comment(beyond)) or is_number(beyond):
                raise ValueError(f"has {len(cells)} cells where the table has {self._width}")
            remark = f"{beyond} {remark}".lstrip("#%/* ").strip()
        elif len(cells) < self._width:
            if is_garbled(line):  # A separator may be gone, and the cells in the wrong columns.
                raise ValueError(f"has {len(cells)} cells where the table has {self._width}")
            cells += [""] * (self._width - len(cells))
        if self._worded is not None:
            self._keep_words(cells, remark, index)
        return None if self._is_note(cells) else self._values(cells)

    def _keep_words(self, cells: list[str], remark: str, index: int) -> None:
        """A word that stands in row after row counts once."""
        for place in self._worded or ():
            cell = cells[place]
            is_words = cell[:1].isalpha() or cell[:1] == "/"
            if is_words and not is_missing(cell) and cell != self._latest.get(place):
                self._remarks.append((index, cell))
            self._latest[place] = cell
        if remark:
            self._remarks.append((index, remark))

    def _is_note(self, cells: list[str]) -> bool:
        """A time and a marker between the rows of samples, as Muse's Mind Monitor writes them."""
        if not self._timed or len(self._signals) < 2 or any(cells[at] for at in self._signals):
            return False
        return any(cell[:1].isalpha() or cell[:1] == "/" for cell in cells[self._signals[-1] :])

    def _values(self, cells: list[str]) -> list[float]:
        # A line of totals starts with a word, and its other cells would pass for samples.
        first = cells[0] if self._starts_with_value else ""
        if not (any(map(str.isdigit, first)) or is_missing(first) or is_number(first)):
            raise ValueError(f"starts with {first[:40]!r} and is no row of the table")
        row = []
        for column in self._wanted:
            cell = cells[column.place]
            try:
                row.append(self._parsers[column.place](cell))
            except ValueError:
                kind = "time" if column.role is Role.TIME else "number"
                raise ValueError(f"has {cell[:40]!r} where a {kind} belongs") from None
        return row


def is_garbled(line: str) -> bool:
    """Whether a line has bytes that no one would write into a row, and no words."""
    if line.isascii() and line.replace("\t", "").isprintable():
        return False
    odd = [letter for letter in line if letter != "\t" and not " " <= letter <= "~"]
    return bool(set(odd) - set("\u00a0\u202f\u2212\u2013\u2019")) and (
        sum(map(str.isalpha, line)) <= max(2, len(line) / 8)
    )
