"""Finding the table in the first lines of a file: its separator, its start and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from operator import gt, lt
from typing import NamedTuple

from streamhosd.recordings.limits import HEAD_LINES, MOST_CHANNELS
from streamhosd.recordings.table.units import is_unit
from streamhosd.recordings.text.cells import SPACES, is_comment, is_missing, is_number, split
from streamhosd.recordings.text.descriptions import UNITS_FACT
from streamhosd.recordings.text.header import Header, find_header
from streamhosd.recordings.text.moments import is_moment
from streamhosd.recordings.text.rates import states_rate

_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_NONE = ";"  # For a single column: a separator that does not occur.
_LINES_TO_JUDGE = 100
_LETTERS_TO_JUDGE = 2**16
_MOST_STRAYS = 8  # Lines of numbers in a row, within a header.
_NUMBER = re.compile(r"\D*+\d[\d.,]*+(e[+-]?\d+)?\D*", re.IGNORECASE)  # Perhaps amid words.
_FRACTION = re.compile(r"\d[.,]\d")
_WORD = re.compile(r"[^\W\d_]{2}")


class NoTableError(ValueError):
    """The lines hold no rows of numbers."""

    def __init__(self) -> None:
        super().__init__(f"found no table of numbers within the first {HEAD_LINES} lines or 2 MB")


class Layout(NamedTuple):
    """Where the table is, and how it is cut."""

    separator: str
    start: int
    """Index of its first line of values."""
    width: int
    header: Header


def find_layout(lines: Sequence[str], decimal: str | None) -> Layout:
    """Judge by the last of `lines`, which are beyond any title, then look for the first row."""
    filled = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not is_comment(line)]
    body = [lines[index] for index in filled[-_LINES_TO_JUDGE:]]
    while len(body) > 4 and sum(map(len, body)) > _LETTERS_TO_JUDGE:
        body = body[len(body) // 2 :]
    separator = max(_SEPARATORS, key=lambda candidate: _digits_explained(body, candidate))
    layout = _layout(lines, filled, body, separator)
    if separator == "," and _commas_are_in_numbers(lines, layout, decimal):
        return _layout(lines, filled, body, _NONE)
    if separator == SPACES and layout.width == 1:
        return _layout(lines, filled, body, _NONE)
    return layout


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _digits_explained(body: Sequence[str], separator: str) -> int:
    """How many digits fall into cells that make sense."""
    if separator != SPACES and sum(separator in line for line in body) <= len(body) / 10:
        return -1
    cells = (cell for line in body for cell in split(line, separator)[:MOST_CHANNELS])
    return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_value(cell))


def _layout(
    lines: Sequence[str], filled: Sequence[int], last_lines: Sequence[str], separator: str
) -> Layout:
    body = [row for line in last_lines if any(map(_is_value, row := split(line, separator)))]
    if not body:
        raise NoTableError
    width = Counter(map(len, body)).most_common(1)[0][0]
    _check_width(width)
    counts = Counter(place for row in body for place, cell in enumerate(row) if _is_value(cell))
    valued = [place for place, count in counts.items() if count > len(body) / 2] or list(counts)
    first = _first_row([lines[index] for index in filled], separator, body, valued, width)
    above = [line for line in lines[: filled[first]] if line.strip(' \t,;|"')]
    header = find_header(above, separator, width)
    _check_width(len(header.labels))
    return Layout(separator, filled[first], max(width, len(header.labels)), header)


def _check_width(width: int) -> None:
    if width > MOST_CHANNELS:
        raise ValueError(
            f"{width} columns are above the limit of {MOST_CHANNELS}; write one sample per line"
        )


def _first_row(
    lines: Sequence[str], separator: str, body: list[list[str]], valued: list[int], width: int
) -> int:
    def is_row(at: int) -> bool:
        row = split(lines[min(at, len(lines) - 1)], separator)
        cells = [cell for cell in row_values(row) if not is_missing(cell)]
        return bool(cells) and all(map(_is_value, cells))

    def row_values(row: list[str]) -> list[str]:
        return [cell for place, cell in enumerate(row) if place in places]

    def is_stray(at: int) -> bool:
        """A few lines of numbers that look unlike the table's, and then more of the header."""
        for later in range(at, min(at + _MOST_STRAYS, len(lines))):
            if not is_row(later):
                return any(map(str.isalpha, lines[later])) and not is_missing(lines[later])
            if _shape(split(lines[later], separator)) in shapes:
                break
        return False

    places = set(valued)
    shapes = {shape for shape, n in Counter(map(_shape, body)).items() if n > len(body) / 10}
    # A title may be a number too, but then the line after it is not.
    starts = (at for at in range(len(lines)) if is_row(at) and is_row(at + 1) and not is_stray(at))
    first = next(starts, None)
    if first is None:
        raise NoTableError
    # A damaged first row must not pass for the header.
    for at in reversed(range(first)):
        row = split(lines[at], separator)
        if _resembles_row(row, valued) and not states_rate(lines[at]):
            first = at
        elif len(row) >= width or at < first - 2:
            break
    following = [split(line, separator) for line in lines[first : first + 2]]
    return first + (len(following) == 2 and _numbers_the_columns(*following))


def _shape(row: list[str]) -> tuple[int, bool, bool]:
    return len(row), any(map(_FRACTION.search, row)), "".join(row[:1])[:1].isalpha()


def _resembles_row(row: list[str], valued: Sequence[int]) -> bool:
    cells = [row[place] if place < len(row) else "" for place in valued]
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return any(cell.strip("-") for cell in cells)  # Dashes may be a row of units.
    if len(row) <= max(valued) or not all(is_moment(c) or _NUMBER.fullmatch(c) for c in filled):
        return False
    values = list(filter(_is_value, filled))
    if not values and any(map(_WORD.search, filled)):  # Such as "Gain 1.5".
        return False
    if any(not cell.isdecimal() for cell in values) or _FRACTION.search(" ".join(filled)):
        return True
    return len(values) > len(cells) / 2 and values != list(map(str, range(len(values))))


def _numbers_the_columns(row: list[str], following: list[str]) -> bool:
    """Whether a row is the header 0,1,2 that pandas gives to columns without names."""
    names = row[1:] if row[:1] == [""] else row
    if len(row) < 2 or names != [str(number) for number in range(len(names))]:
        return False
    return names != row or not all(cell.lstrip("-").isdecimal() for cell in following)


def _commas_are_in_numbers(lines: Sequence[str], layout: Layout, decimal: str | None) -> bool:
    """Is 12,5 one number or two?"""
    if layout.width < 2:
        return False
    rows = []
    for line in lines[layout.start :]:
        if (
            (row := line.strip().rstrip(","))
            and not is_comment(row)
            and line not in layout.header.lines
        ):
            rows.append(row)
            if len(rows) > 1 and not is_number(rows[-2]):  # The last may be cut off.
                return False
    if not rows or not is_number(rows[0]):
        return False
    firsts = [row.partition(",")[0] for row in rows]
    last_above = next((line for line in reversed(lines[: layout.start]) if line.strip(" ,")), "")
    # No whole number is written -0 or 05, unless all are padded to one length.
    padded = any(re.match(r"-?0\d", first) for first in firsts)
    telling = not padded and any(re.match(r"-0,|[^,]*+,0\d", row) for row in rows[:-1])
    if any(layout.header.labels):
        if layout.width > 2 or _mostly_rise(firsts) or any("." in row for row in rows):
            return False
        if "," in last_above and not _is_pair(last_above):
            return telling and decimal != "."
    if decimal is not None:
        return decimal == ","
    if telling or UNITS_FACT.fullmatch(last_above):
        return True
    if lines[layout.start].rstrip().endswith(","):  # That one is a separator, at least.
        return False
    if any("," not in row for row in rows[:-1]):
        return True
    if layout.width > 2 or any("." in row for row in rows):
        return any(re.search(r",0\d", row) for row in rows[:-1])
    if len(set(firsts)) == len(firsts):  # A counter or a time.
        return False
    raise ValueError(
        f"{rows[0][:40]} may be one number or two; say --decimal , for one or --decimal . for two"
    )


def _mostly_rise(cells: Sequence[str]) -> bool:
    """As a counter or a time does."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 30]
    rises, falls = (sum(step(a, b) for a, b in pairwise(numbers)) for step in (lt, gt))
    return len(numbers) > 0.9 * len(cells) and rises > 5 * falls


def _is_pair(line: str) -> bool:
    """Whether two cells are a key and its value, as in `Unit,µV`."""
    key, value, *_ = *split(line, ","), "", ""
    is_value = value[:1].isdigit() or (len(value) > 1 and is_unit(value))
    return (is_value and not (is_unit(key) or key[:1].isdigit())) or bool(
        UNITS_FACT.fullmatch(line)
    )
