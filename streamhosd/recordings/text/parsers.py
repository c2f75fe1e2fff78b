"""How the cells of each column are read, judged by the first of them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.table.columns import Column, Role, numeric_column
from streamhosd.recordings.text.cells import is_missing, is_number, parse_number, thousands_mark
from streamhosd.recordings.text.leading import MOST_LEADING
from streamhosd.recordings.text.moments import Moments, is_moment

_CELLS_TO_SAMPLE = 50


@dataclass(frozen=True)
class Numbers:
    """Reads the cells of a column of numbers."""

    thousands: str = ""
    takes_words: bool = False
    """A column that starts out idle may be one for markers. A word in it is a missing value."""

    def __call__(self, cell: str) -> float:
        try:
            return parse_number(cell, self.thousands)
        except ValueError:
            if self.takes_words and cell[:1].isalpha():
                return math.nan
            raise


Parser = Numbers | Moments


def examine_column(
    place: int, label: str, unit: str, cells: Sequence[str], decimal: str | None
) -> tuple[Column, Parser]:
    """Tell whether cells are moments, numbers or notes."""
    sample = [cell for cell in cells[:: len(cells) // _CELLS_TO_SAMPLE + 1] if not is_missing(cell)]
    if len(sample) < _CELLS_TO_SAMPLE / 2:
        sample = [cell for cell in cells if not is_missing(cell)]
        sample = sample[:: len(sample) // _CELLS_TO_SAMPLE + 1]
    moments = list(filter(is_moment, sample))
    if len(moments) > len(sample) / 2:
        clock = Moments(moments[0])
        try:
            values = clock.many(cells)
        except ValueError:
            values = _values(cells, clock)
        return Column(place, label, "s", Role.TIME, values, clock.cycle), clock
    if sum(map(is_number, sample)) <= len(sample) / 2 and (sample or not label):
        return Column(place, label, unit, Role.NOTE, np.empty(0)), Numbers()
    parser = Numbers(thousands_mark(below_header(cells), decimal))
    values = _numbers(cells, parser)
    is_idle = len(np.unique(values[np.isfinite(values)])) <= 2
    return numeric_column(place, label, unit, values), Numbers(parser.thousands, is_idle)


def below_header(cells: Sequence[str]) -> Sequence[str]:
    """Without the first cells of a long column. A count among them is no sign of thousands."""
    return cells[MOST_LEADING:] if len(cells) > _CELLS_TO_SAMPLE else cells


def _numbers(cells: Sequence[str], parser: Numbers) -> Floats:
    text = "\n".join(cells)
    if not parser.thousands or parser.thousands not in text:
        with suppress(ValueError):
            return np.array(list(map(float, text.replace(",", ".").split("\n"))))
    return _values(cells, parser)


def _values(cells: Sequence[str], parse: Callable[[str], float]) -> Floats:
    """A cell that makes no sense is reported later, when its row is read."""
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        with suppress(ValueError):
            values[row] = parse(cell)
    return values
