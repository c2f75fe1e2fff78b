"""The rows of labels and units right above a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamhosd.recordings.table.units import bare_unit, is_unit
from streamhosd.recordings.text.cells import SPACES, is_comment, is_number, split
from streamhosd.recordings.text.descriptions import LABELS_FACT, UNITS_FACT
from streamhosd.recordings.text.rates import states_rate

_MOST_ROWS = 4  # Such as device, label, calibration and unit.
_PAIR = re.compile(r"[^,\t:=(\[]+[,\t:=]")
_AMOUNT = re.compile(r"\d+ [a-z]+", re.IGNORECASE)


class Header(NamedTuple):
    """Empty if the table has none."""

    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    lines: Sequence[str] = ()


def find_header(above: Sequence[str], separator: str, width: int) -> Header:
    """Judge the last of the filled lines `above` a table of `width` columns."""
    plain = [line for line in above if not is_comment(line)][-_MOST_ROWS:]
    rows = {line: _labels(line, separator) for line in [*above[-1:], *plain]}
    facts = [at for at, line in enumerate(plain) if _is_fact(line, rows[line], plain, width)]
    if any(is_comment(line) and ":" in line and _is_described(line) for line in above[-1:]):
        above = plain
    if facts:
        plain = plain[facts[-1] + 1 :]
        above = plain
    fitting = [line for line in plain if len(rows[line]) >= width]
    if separator == SPACES:
        fitting = [line for line in fitting if len(rows[line]) == width]
    if plain and len(rows[plain[-1]]) == width - 1 > 0 and not fitting:
        # R leaves the column of row names out of its header.
        rownames = plain[-1].startswith('"') and separator in plain[-1]
        return Header(["", *rows[plain[-1]]], (), plain[-1:]) if rownames else Header()
    units: list[str] = []
    for at, line in enumerate(plain):
        higher = [each for each in plain[:at] if each in fitting]
        if higher and _are_units(rows[line]) and not any(map(is_number, rows[higher[-1]])):
            units, fitting = [bare_unit(cell) for cell in rows[line]], higher
    # numpy.savetxt writes its header as a comment.
    fitting = fitting or [line for line in above[-1:] if len(rows[line]) == width]
    if not fitting:
        return Header()
    line = next((line for line in reversed(fitting) if _are_names(rows[line])), fitting[-1])
    return Header(rows[line], units, [line])


def _is_fact(line: str, cells: Sequence[str], neighbours: Sequence[str], width: int) -> bool:
    """Whether a line is a key and its values, which may be as many as the columns by chance."""
    if width > 1:
        keys = [cell.endswith((":", "=")) for cell in cells]
        gives_rate = [cell[:1].isdigit() for cell in cells[:2]] == [False, True] and states_rate(
            line
        )
        return gives_rate or (any(keys[:1]) and not any(keys[1:]))
    if _is_described(line):
        return True
    return bool(_PAIR.match(line)) and sum(bool(_PAIR.match(each)) for each in neighbours) > 1


def _is_described(line: str) -> bool:
    return bool(UNITS_FACT.fullmatch(line) or LABELS_FACT.fullmatch(line))


def _are_units(cells: Sequence[str]) -> bool:
    """A wide row may hold a few that are not known as such."""
    filled = [cell for cell in cells if cell]
    return 3 * sum(not is_unit(cell) for cell in filled) <= len(filled)


def _are_names(cells: Sequence[str]) -> bool:
    """Unlike `CAL, CAL, RAW` or `5000 samples`."""
    filled = [cell for cell in cells if cell]
    return 3 * len(set(filled)) > 2 * len(filled) and not all(map(_AMOUNT.fullmatch, filled))


def _labels(line: str, separator: str) -> list[str]:
    labels: list[str] = []
    cells = split(line.lstrip("#%/ ") if is_comment(line) else line, separator)
    in_brackets = all(cell.startswith(("(", "[")) for cell in cells)
    for cell in cells:
        if separator == SPACES and labels and cell.startswith(("(", "[")) and not in_brackets:
            labels[-1] += f" {cell}"
        else:
            labels.append(" ".join(cell.split()))
    return labels
