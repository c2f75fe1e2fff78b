"""Dates and times of day in cells, as seconds."""

import math
import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from streamhosd.recordings.text.cells import is_missing

_DAY = 86_400
_MOMENT = re.compile(
    r"""\[?(?P<date>(?:\w{1,9}[-./ ,]{1,2}){2}\d{1,4}\.?(?=[T_ ,]))?[T_ ,]*
    (?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,4}):(?P<seconds>\d\d)(?:[.,:](?P<fraction>\d+))?
    \ ?(?P<half>[AP]M)?
    \ ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?
    (?:\ (?P<date_after>[\d./-]{6,10}))?\]?""",
    re.IGNORECASE | re.VERBOSE,
)
_DATE_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)


def is_moment(cell: str) -> bool:
    """Whether the cell holds a time of day or an elapsed time, with or without a date."""
    return ":" in cell and _MOMENT.fullmatch(cell) is not None


class Moments:
    """Reads a column of moments as seconds since the midnight before its `first` cell."""

    def __init__(self, first: str) -> None:
        match = _MOMENT.fullmatch(first)
        assert match is not None
        self._first_date = _date(match)
        dated = bool(_days(self._first_date))
        self.cycle = None if dated else _DAY if match["hours"] else 3600
        """Without a date, the seconds after which the column starts again from zero."""

    def __call__(self, cell: str) -> float:
        match = _MOMENT.fullmatch(cell.strip(" '\""))
        if match is None:
            if is_missing(cell.strip()):
                return math.nan
            raise ValueError(cell)
        hours = int(match["hours"] or 0)
        if half := match["half"]:
            hours = hours % 12 + (12 if half.upper() == "PM" else 0)
        minutes = 60 * hours + int(match["minutes"])
        if zone := match["zone"]:
            minutes -= 60 * int(zone[:3]) + int(zone[0] + (zone[3:].lstrip(":") or "0"))
        days = 0 if self.cycle else _days_between(self._first_date, _date(match))
        return _DAY * days + 60 * minutes + float(f"{match['seconds']}.{match['fraction'] or 0}")


def _date(match: re.Match[str]) -> str:
    return match["date"] or match["date_after"] or ""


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
