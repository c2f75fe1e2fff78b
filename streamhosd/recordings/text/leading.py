"""Numbers above a table that are no samples: a start time, a rate, a count of rows."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.contents import Warn
from streamhosd.recordings.limits import HIGHEST_STAMPED_RATE
from streamhosd.recordings.table import Stated
from streamhosd.recordings.table.columns import UNIX_TIME, Column, Role
from streamhosd.recordings.text.moments import is_moment

MOST_LEADING = 4
_FEWEST_BELOW = 16
_FAR = 5  # Times the range of the rows below.


class _Row:
    """How one of the first rows compares with those below them."""

    def __init__(self, at: int, cells: Sequence[str], columns: Sequence[Column]) -> None:
        signals = [each for each in columns if each.role is Role.SIGNAL and len(_below(each))]
        clocks = [each for each in columns if each.role in (Role.TIME, Role.COUNTER)]
        filled = [each for each in signals if np.isfinite(each.values[at])]
        values = {float(each.values[at]) for each in filled}
        self.text = " ".join(filter(None, cells))[:40]
        self.value = max(values, default=np.nan)
        self.is_stamped = any(
            np.isfinite(each.values[at]) and not _is_far(each, at) for each in clocks
        )
        self.is_whole = bool(values) and all(value > 0 and value % 1 == 0 for value in values)
        self.is_uniform = len(values) == 1
        self.is_far = self.value > 0 and all(_is_far(each, at) for each in filled)
        # Unlike the samples in its form: it lacks their stamp, or their fractions.
        self.is_odd = self.is_whole and (
            bool(clocks) or all(np.mean(_below(each) % 1 == 0) < 0.2 for each in filled)
        )
        is_unix = any(UNIX_TIME[0] < self.value / scale < UNIX_TIME[1] for scale in (1, 1e3, 1e6))
        self.is_start = (self.is_far and is_unix) or any(
            is_moment(cells[each.place]) for each in signals
        )


def leading_numbers(
    rows: Sequence[Sequence[str]],
    columns: Sequence[Column],
    rate: float | None,
    count_rows: Callable[[], int],
    warn: Warn,
) -> tuple[int, Stated | None]:
    """Return how many of the first `rows` belong to the header, and the rate if one gives it.

    `rate` is what is known from elsewhere. A row goes only if it cannot be a sample.
    """
    if len(rows) < MOST_LEADING + _FEWEST_BELOW:
        return 0, None
    count_rows = cache(count_rows)
    first: list[_Row] = []
    for at in range(MOST_LEADING):
        row = _Row(at, rows[at], columns)
        if row.is_stamped or not (row.is_start or row.is_whole or row.is_far):
            break
        first.append(row)

    def is_explained(row: _Row) -> bool:
        if row.is_start or not (row.is_far or row.is_odd):
            return row.is_start
        is_count = row.is_whole and 0 <= count_rows() - row.value <= MOST_LEADING
        return row.value == rate or is_count

    sure = [at for at, row in enumerate(first) if is_explained(row) or (row.is_far and row.is_odd)]
    count = sure[-1] + 1 if sure else 0
    stated = None
    # Next to a start time, one number for all columns is their rate.
    for start in [at for at in sure if first[at].is_start][:1]:
        for at in (start + 1, start - 1):
            if not stated and 0 <= at < len(first) and _may_be_rate(first[at], rate):
                stated = Stated(first[at].value, "the number beside the start time")
                count = max(count, at + 1)
                if rate is None and not (first[at].is_far or first[at].is_odd):
                    warn(f"{first[at].text!r} beside the start time is taken for the sampling "
                         "rate; if it is a sample, give --rate")  # fmt: skip
    for at, row in enumerate(first):
        if is_explained(row) or (stated and row.value == stated.rate):
            continue
        if at < count:
            warn(f"{row.text!r} above the table is left out; if it is the rate, give --rate")
        elif row.is_far:
            warn(f"{row.text!r} is far from the other samples; if it is none, put # before it")
    return count, stated


def _may_be_rate(row: _Row, known: float | None) -> bool:
    if row.is_start or not (row.is_uniform and row.value < HIGHEST_STAMPED_RATE):
        return False
    return known in (None, row.value) or row.is_far or row.is_odd


def _below(column: Column) -> Floats:
    values = column.values[MOST_LEADING:]
    return values[np.abs(values) < 1e300]


def _is_far(column: Column, at: int) -> bool:
    below = _below(column)
    if len(below) == 0:
        return False
    low, high = float(below.min()), float(below.max())
    margin = _FAR * (high - low or abs(high) or 1)
    return not low - margin <= column.values[at] <= high + margin
