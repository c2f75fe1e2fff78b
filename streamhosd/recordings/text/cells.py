"""Cutting a line into cells, and reading numbers as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence

SPACES = " "
"""As a separator: any run of white space."""
COMMENT_MARKS = ("#", "%", "//")

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "none", "null"}
_INNER_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?")
    for mark, decimal in (",.", ".,")
}


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, unquoted and trimmed, without empty ones at the end."""
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    else:
        if separator == SPACES:
            line = " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # A cell too long to be a number or a label.
            cells = [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    """Whether the line is a remark, even one that a spreadsheet has put in quotes."""
    text = line.lstrip(' \t"')
    return text.startswith(COMMENT_MARKS) and not text.upper().startswith("#N/A")


def is_missing(cell: str) -> bool:
    """Whether the cell is one of the ways to say that there is no value."""
    return cell.lower() in _MISSING


def parse_number(cell: str, thousands: str = "") -> float:
    """Read a number with either decimal mark, unless one is known to group `thousands`."""
    if not thousands:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    text = _INNER_SPACE.sub("", text)
    for mark, grouped in _GROUPED.items():
        if (match := grouped.fullmatch(text)) and (
            mark == thousands or match[2] or text.count(mark) > 1
        ):
            text = text.replace(mark, "")
    return float(text.replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell holds a number under any convention."""
    try:
        return not math.isnan(parse_number(cell))
    except ValueError:
        return False


def thousands_mark(column: Sequence[str], decimal: str | None) -> str:
    """The mark that groups thousands in a column, or nothing: is 1,234 one or a thousand?"""
    for mark, grouped in _GROUPED.items():
        marked = [cell for cell in column if mark in cell]
        if mark == decimal or not marked or not all(map(grouped.fullmatch, marked)):
            continue
        other = "." if mark == "," else ","
        if decimal or any(other in cell or cell.count(mark) > 1 for cell in column):
            return mark
        if any(mark not in cell and is_number(cell) for cell in column):
            # Who writes 996 without decimals would not write 1,230 with a needless zero.
            if any(cell.endswith("0") for cell in marked):
                return mark
            raise ValueError(
                f"{marked[0]} may have decimals or thousands; name the decimal mark with --decimal"
            )
    # Whole numbers so far, and large: a comma that turns up later is not a decimal mark.
    whole = decimal != "," and all(cell.lstrip("+-").isdecimal() for cell in column)
    return "," if whole and any(len(cell.lstrip("+-")) == 3 for cell in column) else ""
