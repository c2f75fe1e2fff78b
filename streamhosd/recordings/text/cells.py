"""Cutting a line into cells, and reading numbers as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

SPACES = " "
"""As a separator: any run of white space."""
COMMENT_MARKS = ("#", "%", "//")

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv")
_MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "-nan", "none", "null", *_SPREADSHEET_ERRORS}
# What follows the mark must not look like further cells of the row.
_REMARK = re.compile(r"(?<=[\s,;|])\"?(?:#|//|%(?= ?[^\W\d]))(?!\d)")
_FURTHER_CELL = re.compile(r"[\t,;|][ \"]?[+-]?\d")
_INNER_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?")
    for mark, decimal in (",.", ".,")
}


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, unquoted and trimmed, without empty ones at the end."""
    line = line.rstrip(",")  # Also where a comma is the decimal mark.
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
    return text.startswith(COMMENT_MARKS) and not text.lower().startswith(_SPREADSHEET_ERRORS)


def cut_remark(line: str) -> tuple[str, str]:
    """Part a row from the comment at its end, if it has one."""
    if ("#" in line or "%" in line or "//" in line) and line.lstrip(" \t\"'+-.[")[:1].isdecimal():
        mark = _REMARK.search(line)
        if mark and is_comment(rest := line[mark.start() :]) and not _FURTHER_CELL.search(rest):
            return line[: mark.start()].rstrip("\t ,;|"), rest.lstrip('"#%/* ').rstrip('\t ,;|"')
    return line, ""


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
    text = "".join(column)
    for mark, grouped in _GROUPED.items():
        if mark == decimal or mark not in text:
            continue
        if not all(grouped.fullmatch(cell) for cell in column if mark in cell):
            continue
        marked = [cell for cell in column if mark in cell]
        other = "." if mark == "," else ","
        if decimal or any(other in cell or cell.count(mark) > 1 for cell in column):
            return mark
        if whole := sum(mark not in cell and is_number(cell) for cell in column):
            # Who drops the zeros of 996,000 would also write 1,23, and far more often.
            if whole >= 10 or any(cell.endswith("0") for cell in marked):
                return mark
            raise ValueError(
                f"{marked[0]} may have decimals or thousands; name the decimal mark with --decimal"
            )
    # Whole numbers so far, and large: a comma that turns up later is not a decimal mark.
    if decimal == "," or "." in text or "," in text:
        return ""
    digits = [cell.lstrip("+-") for cell in column]
    whole_only = all(cell.isdecimal() or is_missing(cell) for cell in digits)
    return "," if whole_only and any(len(cell) == 3 and cell.isdecimal() for cell in digits) else ""


def implied_decimal(columns: Sequence[Sequence[str]]) -> str | None:
    """A column that plainly groups thousands settles the others, where 261,545 could be either."""
    for column in columns:
        with suppress(ValueError):
            mark = thousands_mark(column, None)
            if mark and any(mark in cell for cell in column):
                return "." if mark == "," else ","
    return None
