"""Dates and times of day in cells, as seconds."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.text.cells import is_missing

_DAY = 86_400
_LONGEST = 64
_FRACTION_DIGITS = 9
_MOMENT = re.compile(
    r"""\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]?\ +|(?P<days>\d{1,4})\ days?,?\ )?
    (?P<date>(?:(?:\w{1,9}[-./ ,]{1,2}){2}\d{1,4}\.?|[a-z]{3}\ +\d\d?)(?=[T_ ,]))?[T_ ,]*
    (?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?
    \ ?(?P<half>[AP]M)?
    \ ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?
    (?:\ (?P<date_after>[\d./-]{6,10}|\d{4}))?\]?""",
    re.IGNORECASE | re.VERBOSE,
)
_COMPACT = re.compile(
    r"(20\d\d)(0\d|1[0-2])([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d(?:[.,]\d+)?Z?)"
)
_DATE_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)


def is_moment(cell: str) -> bool:
    """Whether the cell holds a time of day or an elapsed time, with or without a date."""
    return _match(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    if compact := _COMPACT.fullmatch(cell):
        cell = compact.expand(r"\1-\2-\3T\4:\5:\6")
    return _MOMENT.fullmatch(cell) if ":" in cell and len(cell) <= _LONGEST else None


class Moments:
    """Reads a column of moments as seconds since the midnight before its `first` cell."""

    def __init__(self, first: str) -> None:
        match = _match(first)
        assert match is not None
        self._first_date = _date(match)
        dated = bool(_days(self._first_date))
        self.cycle = None if dated else _DAY if match["hours"] else 3600
        """Without a date, the seconds after which the column starts again from zero."""

    def __call__(self, cell: str) -> float:
        match = _match(cell.strip(" '\""))
        if match is None:
            if is_missing(cell.strip()):
                return math.nan
            raise ValueError(cell)
        hours = int(match["hours"] or 0) + 24 * int(match["days"] or 0)
        if half := match["half"]:
            hours = hours % 12 + (12 if half.upper() == "PM" else 0)
        minutes = 60 * hours + int(match["minutes"])
        if zone := match["zone"]:
            minutes -= 60 * int(zone[:3]) + int(zone[0] + (zone[3:].lstrip(":") or "0"))
        days = 0 if self.cycle else _days_between(self._first_date, _date(match))
        return _DAY * days + 60 * minutes + float(f"{match['seconds']}.{match['fraction'] or 0}")

    def many(self, cells: Sequence[str]) -> Floats:
        """Read many cells. Of those that differ only in their seconds, one is parsed."""
        at = _place_of_seconds(cells[0])
        if at is None or max(map(len, cells)) > _LONGEST:
            return np.array(list(map(self, cells)))
        size = max(at + 3 + _FRACTION_DIGITS, *map(len, cells))
        letters = np.array(cells, f"S{size}").view(np.uint8).reshape(-1, size)
        field = letters[:, at : at + 3 + _FRACTION_DIGITS]
        digits = field - np.uint8(ord("0"))
        is_part = digits < 10
        is_part[:, 2] = np.isin(field[:, 2], list(b".,:")) & is_part[:, 3]
        is_part = np.logical_and.accumulate(is_part, axis=1)
        seconds = (digits * is_part) @ np.r_[10, 1, 0, 0.1 ** np.arange(1, _FRACTION_DIGITS + 1)]
        field[is_part] = 0
        rests = letters.view(f"V{size}")[:, 0]
        is_new = np.r_[True, rests[1:] != rests[:-1]] | ~is_part[:, 1]
        starts = np.flatnonzero(is_new).tolist()
        if any(_place_of_seconds(cells[start]) != at for start in starts):
            return np.array(list(map(self, cells)))
        minutes = np.array([self(cells[start]) for start in starts]) - seconds[starts]
        values: Floats = minutes[np.cumsum(is_new) - 1] + seconds
        return values


def _place_of_seconds(cell: str) -> int | None:
    text = cell.lstrip(" '\"")
    match = _MOMENT.fullmatch(text.rstrip(" '\"")) if len(cell) <= _LONGEST else None
    return match.start("seconds") + len(cell) - len(text) if match else None


def _date(match: re.Match[str]) -> str:
    return " ".join(filter(None, (match["date"], match["date_after"])))


@lru_cache(maxsize=64)
def _days_between(first: str, later: str) -> int:
    """Where 01/02 can be read both ways, the way that puts the two dates closest counts."""
    starts, ends = _days(first), _days(later)
    spans = [ends[order] - starts[order] for order in starts if order in ends]
    if not spans:
        raise ValueError(later)
    return min(spans, key=abs)


def _days(date: str) -> dict[str, int]:
    """The day's number under each order of day, month and year that makes it a date."""
    words = " ".join(re.findall(r"\w+", date))
    days = {}
    for order in _DATE_ORDERS:
        with suppress(ValueError):
            days[order] = datetime.strptime(words, order).toordinal()
    return days
