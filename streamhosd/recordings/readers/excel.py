"""Excel's workbooks, through openpyxl and for the old format xlrd. A sheet is read like text."""

import io
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from streamhosd.recordings.contents import Contents, Hints
from streamhosd.recordings.damage import refusing_damaged
from streamhosd.recordings.text import read_table
from streamhosd.recordings.text.lines import Text

_KIND = "an Excel workbook"
_ROWS_PER_PIECE = 2500
_FEWEST_ROWS = 50  # A shorter sheet beside a longer one holds notes.
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
Sheet = Callable[[], Generator[Sequence[object], None, None]]


def read_xlsx(path: Path, hints: Hints) -> Contents:
    """Open a sheet, and read it in blocks. Formulas give their saved values; no macro runs."""
    import openpyxl

    def rows(name: str) -> Generator[Sequence[object], None, None]:
        with path.open("rb") as file, closing(load(file)) as book:
            book[name].reset_dimensions()  # Some programs state them wrongly.
            yield from book[name].values

    load = partial(openpyxl.load_workbook, read_only=True, data_only=True, keep_links=False)
    with refusing_damaged(_KIND), path.open("rb") as file, closing(load(file)) as book:
        lengths = {sheet.title: sheet.max_row or 1 for sheet in book.worksheets}
    return _read({name: _as_text(partial(rows, name), n) for name, n in lengths.items()}, hints)


def read_xls(path: Path, hints: Hints) -> Contents:
    """Open a sheet of a workbook from before 2007, which is held in memory."""
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(name: str) -> Generator[Sequence[object], None, None]:
        for row in book.sheet_by_name(name).get_rows():
            yield list(map(value, row))

    with refusing_damaged(_KIND):
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
    return _read({s.name: _as_text(partial(rows, s.name), s.nrows) for s in book.sheets()}, hints)


def _read(sheets: dict[str, Text], hints: Hints) -> Contents:
    def listed(names: Iterable[str]) -> str:
        return ", ".join(map(repr, names))

    if hints.stream is not None:
        if hints.stream not in sheets:
            raise ValueError(f"no sheet {hints.stream!r}; the sheets are {listed(sheets)}")
        return read_table(sheets[hints.stream], hints)
    names = list(sheets)
    if len(names) > 1:
        counts = {name: _rows_of_numbers(text) for name, text in sheets.items()}
        least = min(_FEWEST_ROWS, max(counts.values()))
        names = [name for name in names if counts[name] >= least]
    if len(names) != 1:
        raise ValueError(
            f"several sheets may hold the signal; choose with --stream among {listed(names)}"
        )
    return read_table(sheets[names[0]], hints)


def _rows_of_numbers(text: Text) -> int:
    with closing(text.pieces()) as pieces:
        return len(re.findall(r"(?m)^\t*-?\d", next(pieces, "")))


def _as_text(sheet: Sheet, length: int) -> Text:
    def pieces() -> Generator[str, None, None]:
        with refusing_damaged(_KIND), closing(sheet()) as rows:
            while piece := list(islice(rows, _ROWS_PER_PIECE)):
                yield "".join("\t".join(map(_cell, row)) + "\n" for row in piece)

    return Text(pieces, length)


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).split())
