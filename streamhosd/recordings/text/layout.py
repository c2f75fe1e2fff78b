"""Finding the table in the first lines of a file: its separator, its start and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamhosd.recordings.text.cells import SPACES, is_comment, is_missing, is_number, split
from streamhosd.recordings.text.moments import is_moment
from streamhosd.recordings.text.preamble import declared_rate

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_NONE = ";"  # For a single column: a separator that does not occur.
_LINES_TO_JUDGE = 100
_MOST_COLUMNS = 4096
_NUMBER = re.compile(r"\D*\d[\d.,]*(e[+-]?\d+)?\D*", re.IGNORECASE)  # Perhaps amid words.
_FRACTION = re.compile(r"\d[.,]\d")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mnuµμk]?(s|sec|v|g|hz)|(milli|micro|nano)?(second|volt)s?|mmhg|a\.?u\.?|nu"
    r"|counts?|samples?|%|-+|units?|(hh?:)?mm:ss.*|",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """Where the table is, and how it is cut."""

    separator: str
    start: int
    """Index of its first line of values."""
    width: int
    labels: list[str]
    """One per column, empty if there is no header. A row of units is added in brackets."""
    header_lines: frozenset[str]
    """These come again where files were joined."""


def find_layout(lines: Sequence[str], decimal: str | None) -> Layout:
    """Judge by the last of `lines`, which are beyond any title, then look for the first row."""
    filled = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not is_comment(line)]
    body = [lines[index] for index in filled[-_LINES_TO_JUDGE:]]
    separator = max(_SEPARATORS, key=lambda candidate: _digits_explained(body, candidate))
    layout = _layout(lines, filled, separator)
    if separator == "," and _commas_are_in_numbers(lines, layout, decimal):
        return _layout(lines, filled, _NONE)
    if separator == SPACES and layout.width == 1:
        return _layout(lines, filled, _NONE)
    return layout


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _digits_explained(body: Sequence[str], separator: str) -> int:
    """How many digits fall into cells that make sense."""
    if separator != SPACES and sum(separator in line for line in body) <= len(body) / 10:
        return -1
    cells = (cell for line in body for cell in split(line, separator)[:_MOST_COLUMNS])
    return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_value(cell))


def _layout(lines: Sequence[str], filled: Sequence[int], separator: str) -> Layout:
    body = [split(lines[index], separator) for index in filled[-_LINES_TO_JUDGE:]]
    body = [row for row in body if any(map(_is_value, row))]
    if not body:
        raise ValueError("found no table of numbers in this file")
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise ValueError(f"{width} columns are too many; write one sample per line")
    counts = Counter(place for row in body for place, cell in enumerate(row) if _is_value(cell))
    valued = [place for place, count in counts.items() if count > len(body) / 2] or list(counts)

    def is_row(index: int) -> bool:
        row = split(lines[index], separator)
        cells = [row[place] for place in valued if place < len(row)]
        return any(map(_is_value, cells)) and all(
            _is_value(cell) or is_missing(cell) for cell in cells
        )

    # A title may be a number too, but then the line after it is not.
    pairs = zip(filled, [*filled[1:], filled[-1]], strict=True)
    first = next((at for at, (a, b) in enumerate(pairs) if is_row(a) and is_row(b)), None)
    if first is None:
        raise ValueError("found no table of numbers in this file")
    # A damaged first row must not pass for the header.
    for at in reversed(range(first)):
        row = split(lines[filled[at]], separator)
        if _resembles_row(row, valued) and not declared_rate([lines[filled[at]]]):
            first = at
        elif len(row) >= width or at < first - 2:
            break
    if first + 1 < len(filled) and _numbers_the_columns(
        *(split(lines[index], separator) for index in filled[first : first + 2])
    ):
        first += 1
    above = [line for line in lines[: filled[first]] if line.strip(' \t,;|"')]
    labels, header_lines = _header(above, separator, width)
    width = max(width, len(labels))
    return Layout(separator, filled[first], width, _padded(labels, width), header_lines)


def _resembles_row(row: list[str], valued: Sequence[int]) -> bool:
    cells = [row[place] if place < len(row) else "" for place in valued]
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return any(cell.strip("-") for cell in cells)  # Dashes may be a row of units.
    if len(row) <= max(valued) or not all(is_moment(c) or _NUMBER.fullmatch(c) for c in filled):
        return False
    values = list(filter(_is_value, filled))
    if any(not cell.isdecimal() for cell in values) or _FRACTION.search(" ".join(filled)):
        return True
    return len(values) > len(cells) / 2 and values != list(map(str, range(len(values))))


def _numbers_the_columns(row: list[str], following: list[str]) -> bool:
    """Whether a row is the header 0,1,2 that pandas gives to columns without names."""
    names = row[1:] if row[:1] == [""] else row
    if len(row) < 2 or names != [str(number) for number in range(len(names))]:
        return False
    return names != row or not all(cell.lstrip("-").isdecimal() for cell in following)


def _header(above: Sequence[str], separator: str, width: int) -> tuple[list[str], frozenset[str]]:
    """The labels are in the last line that has enough cells, or the one before a row of units."""
    plain = [line for line in above if not is_comment(line)]
    rows = {line: _labels(line, separator) for line in [*above[-1:], *plain[-3:]]}
    fitting = [line for line in plain[-3:] if len(rows[line]) >= width]
    if separator == SPACES:
        fitting = [line for line in fitting if len(rows[line]) == width]
    if plain and len(rows[plain[-1]]) == width - 1 > 0 and not fitting:
        # R leaves the column of row names out of its header.
        rownames = plain[-1].startswith('"') and separator in plain[-1]
        return (["", *rows[plain[-1]]], frozenset(plain[-1:])) if rownames else ([], frozenset())
    if len(plain) > 1 and plain[-2] in fitting and all(map(_UNIT.fullmatch, rows[plain[-1]])):
        labels, units = rows[plain[-2]], rows[plain[-1]]
        units = [unit.strip("()[]") for unit in _padded(units, len(labels))]
        joined = [f"{a} [{b}]" if b else a for a, b in zip(labels, units, strict=False)]
        return joined, frozenset(plain[-2:])
    # numpy.savetxt writes its header as a comment.
    fitting = fitting or [line for line in above[-1:] if len(rows[line]) == width]
    return (rows[fitting[-1]], frozenset(fitting[-1:])) if fitting else ([], frozenset())


def _labels(line: str, separator: str) -> list[str]:
    labels: list[str] = []
    for cell in split(line.lstrip("#%/ ") if is_comment(line) else line, separator):
        if separator == SPACES and labels and cell.startswith(("(", "[")):
            labels[-1] += f" {cell}"
        else:
            labels.append(" ".join(cell.split()))
    return labels


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _commas_are_in_numbers(lines: Sequence[str], layout: Layout, decimal: str | None) -> bool:
    """Is 12,5 one number or two?"""
    rows = [line.strip() for line in lines[layout.start :] if not is_comment(line)]
    rows = [row for row in rows if row and row not in layout.header_lines]
    if layout.width < 2 or any(layout.labels) or not all(map(is_number, rows[:-1] or rows)):
        return False
    if decimal is not None:
        return decimal == ","
    if any(re.match(r"-0,|.*,0\d", row) or "," not in row for row in rows[:-1]):
        return True
    if layout.width > 2 or any("." in row for row in rows):
        return False
    firsts = [row.partition(",")[0] for row in rows]
    if len(set(firsts)) == len(firsts):  # A counter or a time.
        return False
    raise ValueError(
        f"{rows[0]} may be one number or two; say --decimal , for one or --decimal . for two"
    )
