"""Quick parsing of lines that have nothing odd about them, by Arrow if it is there, else NumPy."""

import re
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec

import numpy as np

from streamhosd.arrays import Floats
from streamhosd.recordings.text.cells import COMMENT_MARKS, SPACES
from streamhosd.recordings.text.moments import Moments
from streamhosd.recordings.text.parsers import Numbers, Parser

HAS_ARROW = find_spec("pyarrow") is not None
_QUOTED_COMMA = re.compile(r'"[+-]?\d+,\d')


def parse_plain(
    text: str, separator: str, width: int, parsers: Mapping[int, Parser]
) -> dict[int, Floats] | None:
    """Return the columns at the places of `parsers`, or None if a line needs a closer look."""
    thousands = {each.thousands for each in parsers.values() if isinstance(each, Numbers)}
    odd = {*COMMENT_MARKS, "\0", *thousands} - {"", separator}
    if any(mark[0] in text and mark in text for mark in odd):
        return None
    if "," in thousands and separator == "," and '"' in text:
        return None
    if separator == SPACES:
        text = _single_spaces(text)
    if separator != "," and "," in text:
        text = text.replace(",", ".")
    first = re.search(r".+", text)
    if first is None:
        return None
    cuts = first[0].count(separator)
    if '"' in first[0]:
        cuts = re.sub(r'"[^"]*"', "", first[0]).count(separator)
    if cuts < max(parsers):
        return None
    with suppress(ValueError):
        return (_by_arrow if HAS_ARROW else _by_numpy)(text, separator, width, cuts + 1, parsers)
    return None


def _single_spaces(text: str) -> str:
    letters = np.frombuffer(b"\n" + text.replace("\t", " ").encode(), np.uint8)
    is_space = letters == ord(" ")
    spare = is_space[1:] & (is_space[:-1] | (letters[:-1] == ord("\n")))
    return str((letters[1:][~spare] if spare.any() else letters[1:]).tobytes(), "utf-8")


def _by_arrow(
    text: str, separator: str, width: int, cells: int, parsers: Mapping[int, Parser]
) -> dict[int, Floats] | None:
    import pyarrow
    from pyarrow import csv

    types = {str(place): pyarrow.null() for place in range(width, cells)}  # Must be empty.
    for place, parser in parsers.items():
        types[str(place)] = pyarrow.string() if isinstance(parser, Moments) else pyarrow.float64()
    data, quoted = text.encode(), '"' in text
    names = list(map(str, range(cells)))
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point="," if quoted and _QUOTED_COMMA.search(text, 0, 1000) else ".",
            ),
        )
    except pyarrow.ArrowException:
        return None
    if quoted and len(table) != text.count("\n"):  # A lone quote has swallowed lines.
        return None
    columns = {}
    empty = np.ones(len(table), bool)
    for place, parser in parsers.items():
        (array,) = table[str(place)].chunks
        if isinstance(parser, Moments):
            columns[place] = parser.many(array.to_pylist())
            continue
        # Through its buffers, since Arrow's own conversion imports pandas.
        valid, values = array.buffers()
        columns[place] = np.frombuffer(values, np.float64, len(array))
        absent = np.zeros(len(array), bool)
        if array.null_count:
            bits = np.frombuffer(valid, np.uint8)
            absent = np.unpackbits(bits, count=len(array), bitorder="little") == 0
            columns[place] = np.where(absent, np.nan, columns[place])
        if place or len(parsers) == 1:
            empty &= absent
    return None if empty.any() else columns  # Such a line may be no row.


def _by_numpy(
    text: str, separator: str, width: int, cells: int, parsers: Mapping[int, Parser]
) -> dict[int, Floats] | None:
    lines = text.split("\n")
    rows = len(lines) - lines.count("")
    if '"' in text or text.count(separator) != (cells - 1) * rows:
        return None
    if cells > width and text.count(separator * (cells - width) + "\n") != rows:
        return None
    table = np.loadtxt(
        lines,
        delimiter=separator,
        comments=None,
        usecols=list(parsers),
        converters={place: each for place, each in parsers.items() if isinstance(each, Moments)},
        ndmin=2,
    )
    return dict(zip(parsers, table.T, strict=True))
