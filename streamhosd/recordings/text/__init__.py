"""Tables in text, as devices, spreadsheets and scripts write them.

The first lines show the structure, step by step: `layout` finds the separator and the first row,
`header` the labels, `parsers` what each column holds, `leading` the numbers that are no samples,
and `rates` the rate. Then `rows` reads the rest, a piece at a time.
"""

import re
from collections.abc import Sequence
from contextlib import closing
from itertools import islice, zip_longest
from pathlib import Path

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.limits import HEAD_LETTERS, HEAD_LINES
from streamhosd.recordings.table import Stated, table_contents
from streamhosd.recordings.table.columns import Column, Role, label_and_unit
from streamhosd.recordings.text.cells import cut_remark, implied_decimal, is_comment, split
from streamhosd.recordings.text.descriptions import UNITS_FACT, described, device_labels
from streamhosd.recordings.text.layout import Layout, NoTableError, find_layout
from streamhosd.recordings.text.leading import leading_numbers
from streamhosd.recordings.text.lines import Text, count_lines, open_text
from streamhosd.recordings.text.parsers import Numbers, Parser, below_header, examine_column
from streamhosd.recordings.text.rates import guessed_rate, keys_above_values, stated_rate
from streamhosd.recordings.text.rows import RowReader, Table
from streamhosd.recordings.text.sidecar import Sidecar, read_sidecar

_NO_SIDECAR = Sidecar()
_MARKUP = {"{": "JSON", "[": "JSON", "<": "XML or HTML"}


def read_text(path: Path, hints: Hints) -> Contents:
    """Open a file that holds a table with one sample per line."""
    return read_table(open_text(path, hints.warn), hints, read_sidecar(path, hints.warn))


def read_table(text: Text, hints: Hints, sidecar: Sidecar = _NO_SIDECAR) -> Contents:
    """Open a table with one sample per line. Only its signal columns are channels."""
    head = _head(text)
    try:
        layout = find_layout(head, hints.decimal)
    except NoTableError:
        if markup := _MARKUP.get("".join(head[:9]).lstrip()[:1]):
            raise ValueError(f"this looks like {markup}, which is not read; export CSV") from None
        raise
    preamble = head[: layout.start]
    headings = _headings(layout, preamble, sidecar)
    places, rows = _rows(head, layout)
    columns, parsers = _examine(headings, rows, layout, hints.decimal)

    decimal = hints.decimal or _decimal_mark(rows[-1], parsers)
    statements = [*preamble, *keys_above_values(preamble)]
    timed = any(column.role is Role.TIME for column in columns)
    stated = sidecar.rate or stated_rate(statements, decimal, timed)
    known = stated.rate if stated else hints.rate
    leading, beside_start = leading_numbers(
        rows,
        columns,
        known,
        lambda: sum(map(count_lines, text.pieces())) - layout.start,
        hints.warn,
    )
    if leading:
        layout = layout._replace(start=places[leading])
        columns, parsers = _examine(headings, rows[leading:], layout, hints.decimal)
    stated = stated or beside_start
    if not (stated or timed or hints.rate):
        stated = guessed_rate(preamble, decimal, hints.warn)
    if _were_cut_at_commas(preamble, columns):
        hints.warn("one unit stands above two columns; a spreadsheet may have cut 12,5 in two")
    line_length = sum(len(head[place]) + 1 for place in places) / len(places)
    table = Table(text, layout, described(columns, preamble), parsers, preamble, line_length)
    return _contents(table, stated, hints)


def _contents(table: Table, stated: Stated | None, hints: Hints) -> Contents:
    def reader(wanted: Sequence[Column]) -> RowReader:
        return RowReader(table, wanted, hints.warn)

    length = max(1, table.text.lines - table.layout.start)
    contents = table_contents(
        table.columns, lambda some: reader(some).read(), length, stated, hints
    )
    signals = [column for column in table.columns if column.role is Role.SIGNAL]
    return contents._replace(remarks=lambda: reader(signals[:1]).remarks())


def _head(text: Text) -> list[str]:
    head: list[str] = []
    letters = 0
    with closing(text.pieces()) as pieces:
        for piece in pieces:
            lines = piece.split("\n", HEAD_LINES - len(head))[:-1]
            if any(mark in piece for mark in "\0#%/"):
                lines = [
                    "" if "\0\0\0" in each else cut_remark(each.strip("\0"))[0] for each in lines
                ]
            head += lines
            letters += len(piece)
            if len(head) == HEAD_LINES or letters >= HEAD_LETTERS:
                break
    return head


def _headings(layout: Layout, preamble: Sequence[str], sidecar: Sidecar) -> list[tuple[str, str]]:
    """The label and the unit of each column."""
    labels, units = layout.header.labels, layout.header.units
    if not any(labels) and sidecar.labels:
        labels, units = sidecar.labels, sidecar.units
        if len(labels) != layout.width:
            raise ValueError(f"the sidecar has {len(labels)} columns, the table {layout.width}")
    elif not any(labels):
        labels = device_labels(preamble, layout.width) or ()
    pairs = islice(zip_longest(labels, units, range(layout.width), fillvalue=""), layout.width)
    return [label_and_unit(label, unit) for label, unit, _ in pairs]


def _rows(head: Sequence[str], layout: Layout) -> tuple[list[int], list[list[str]]]:
    """The first rows, each as wide as the table, and the index of each one's line."""
    places, rows = [], []
    for place in range(layout.start, len(head)):
        line = head[place]
        is_repeat = line in layout.header.lines and place > layout.start
        if not (is_repeat or is_comment(line)) and (row := split(line, layout.separator)):
            places.append(place)
            rows.append(row + [""] * (layout.width - len(row)))
    if not rows:
        raise NoTableError
    return places, rows


def _examine(
    headings: Sequence[tuple[str, str]], rows: list[list[str]], layout: Layout, decimal: str | None
) -> tuple[Sequence[Column], Sequence[Parser]]:
    cells = list(islice(zip(*rows, strict=False), layout.width))
    if decimal is None and layout.separator == "," and not any("," in "".join(c) for c in cells):
        decimal = "."
    decimal = decimal or implied_decimal(list(map(below_header, cells)))
    found = [
        examine_column(at, *heading, cells[at], decimal) for at, heading in enumerate(headings)
    ]
    return [column for column, _ in found], [parser for _, parser in found]


def _were_cut_at_commas(preamble: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether `Unit,µV` and the numbers below it have both become two cells."""
    last = next((line for line in reversed(preamble) if line.strip(' \t,;|"')), "")
    halves = [each for each in columns[:2] if each.role is Role.SIGNAL]
    is_pair = bool(UNITS_FACT.fullmatch(last)) and len(halves) == 2
    return is_pair and all((each.values == each.values.round()).all() for each in halves)


def _decimal_mark(row: Sequence[str], parsers: Sequence[Parser]) -> str | None:
    for cell, parser in zip(row, parsers, strict=False):
        mark = re.fullmatch(r"[+-]?\d*([.,])\d+", cell)
        if mark and isinstance(parser, Numbers) and mark[1] != parser.thousands:
            return mark[1]
    return None
