"""The recording among the named arrays of a MATLAB, HDF5 or NPZ file.

The signal is the longest array of numbers. Vectors of that length are further columns, and small
variables beside it give the rate, the labels and the units.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from streamhosd.arrays import Signal
from streamhosd.recordings.contents import Contents, Hints, rows_per_block
from streamhosd.recordings.damage import read_while_sound, refusing_damaged
from streamhosd.recordings.limits import check_channels
from streamhosd.recordings.table import Stated, table_contents
from streamhosd.recordings.table.columns import ROWS_TO_JUDGE, Column, Role, numeric_column
from streamhosd.recordings.table.units import SECONDS

Variables = Mapping[str, Any]
"""By path, with / between its parts: arrays, or what has their `shape`, `dtype` and indexing."""

_RATE = re.compile(r"(fs|sr|sfreq|srate|fsample|samp(?:l|le|ling)?(?:rate|freq\w*?))(?:hz)?")
_PLAIN_RATE = re.compile(r"(rate|freq|frequency|hz)(?:hz)?")
_INTERVAL = re.compile(r"(dt|isi|interval|sampl(?:e|ing)(?:interval|period))")
_LABELS = re.compile(
    r"(ch|chan|channel|col|column|sig|signal|lead)?(labels?|names?)|channels|leads|columns"
)
_UNITS = re.compile(r"(ch|channel|sig|signal)?units?")
_NAMELESS = ("data", "values", "value", "signal", "samples")
_FEWEST_SAMPLES = 16
_MOST_LISTED = 12


class _Series(NamedTuple):
    """An array whose longer axis is time."""

    name: str
    array: Any

    @property
    def length(self) -> int:
        return int(max(self.array.shape))

    @property
    def width(self) -> int:
        return int(np.prod(self.array.shape)) // self.length

    def rows(self, start: int, stop: int) -> Any:
        axis = self.array.shape.index(self.length)
        part = np.asarray(self.array[(slice(None),) * axis + (slice(start, stop),)])
        return np.moveaxis(part, axis, 0).reshape(part.shape[axis], self.width)

    def __str__(self) -> str:
        return f"{self.name!r} ({' x '.join(map(str, self.array.shape))})"


def read_variables(variables: Variables, kind: str, hints: Hints) -> Contents:
    """Find the signal. `hints.stream` names it, or the structure or group that holds it."""
    parts = _choose(variables, kind, hints)
    check_channels(sum(part.width for part in parts))
    columns: list[Column] = []
    homes: list[tuple[_Series, int]] = []
    for part in parts:
        columns += _columns(part, len(columns), variables, kind)
        homes += [(part, place) for place in range(part.width)]
    signals = {homes[each.place][0].name for each in columns if each.role is Role.SIGNAL}
    rates = {stated for name in sorted(signals) for stated in _rates(name, variables)}
    if len({stated.rate for stated in rates}) > 1:
        if hints.rate is None:
            listed = " or ".join(f"{rate:g} Hz by {source}" for rate, source in sorted(rates))
            raise ValueError(f"the rate may be {listed}; give --rate, or choose with --stream")
        rates = set()
    length = parts[0].length
    dtype = np.complex128 if any(part.array.dtype.kind == "c" for part in parts) else np.float64

    def read(wanted: Sequence[Column]) -> Iterator[Signal]:
        chosen = [homes[column.place] for column in wanted]
        needed = {part.name: part for part, _ in chosen}

        def fetch(start: int, stop: int) -> Any:
            rows = {name: part.rows(start, stop) for name, part in needed.items()}
            return np.column_stack([rows[part.name][:, at] for part, at in chosen]).astype(dtype)

        return read_while_sound(fetch, length, rows_per_block(len(columns)), kind, hints.warn)

    return table_contents(columns, read, length, min(rates, default=None), hints)


def _choose(variables: Variables, kind: str, hints: Hints) -> list[_Series]:
    """The arrays that make up the table, all of one length."""
    every = [
        _Series(name, array)
        for name, array in variables.items()
        if array.dtype.kind in "iufc" and array.shape and max(array.shape) >= _FEWEST_SAMPLES
    ]
    usable = [each for each in every if each.width and sum(n > 1 for n in each.array.shape) <= 2]
    clocks = [each for each in usable if each.width == 1 and _is_clock(each, kind)]
    clock_names = {each.name for each in clocks}
    signals = [each for each in usable if each.name not in clock_names]
    if not signals:
        found = f"; it has {_list(every)}" if every else ""
        raise ValueError(f"no array of samples, or of samples x channels, is in this file{found}")
    if hints.stream is not None:
        name = hints.stream.replace(".", "/").strip("/")
        named = [each for each in signals if hints.stream == each.name] or [
            each for each in signals if f"/{name}/" in f"/{each.name}/"
        ]
        if not named:
            raise ValueError(f"no array {hints.stream!r}; the arrays are {_list(signals)}")
        signals = named
    length = max(each.length for each in signals)
    rivals = [each for each in signals if 2 * each.length > length]
    matrices = [each for each in rivals if each.width > 1]
    if len(matrices) > 1 or any(each.length < length for each in rivals):
        raise ValueError(
            f"several arrays may be the signal; choose with --stream among {_list(rivals)}"
        )
    if others := [each for each in signals if length / 50 < each.length <= length / 2]:
        hints.warn(f"reading {_list(rivals)}; --stream would choose among {_list(others)}")
    fitting = [each for each in clocks if each.length == length]
    nearest = max((_nearness(each.name, rivals[0].name) for each in fitting), default=0)
    return rivals + [each for each in fitting if _nearness(each.name, rivals[0].name) == nearest]


def _list(series: Sequence[_Series]) -> str:
    return ", ".join(map(str, series[:_MOST_LISTED])) + ", ..." * (len(series) > _MOST_LISTED)


def _is_clock(series: _Series, kind: str) -> bool:
    """A vector of times, of counts, or of the places of events."""
    return _columns(series, 0, {}, kind)[0].role is not Role.SIGNAL


def _columns(series: _Series, first: int, variables: Variables, kind: str) -> list[Column]:
    with refusing_damaged(kind), np.errstate(invalid="ignore"):
        values = series.rows(0, min(ROWS_TO_JUDGE, rows_per_block(series.width))).real
        values = values.astype(np.float64)
    *parents, leaf = series.name.split("/")
    own = parents[-1] if parents and leaf.lower() in _NAMELESS else leaf
    labels = [own] if series.width == 1 else [""] * series.width
    if series.width > 1 or leaf.lower() in _NAMELESS:
        labels = _texts(_LABELS, series, variables, [series.width]) or labels
    units = _texts(_UNITS, series, variables, [series.width, 1]) or [""]
    columns = []
    for place, label in enumerate(labels):
        column = numeric_column(first + place, label, units[place % len(units)], values[:, place])
        is_shared = len(units) < series.width or series.width == 1
        if column.role is not Role.SIGNAL and is_shared and column.unit not in SECONDS:
            column = column._replace(unit="")
        columns.append(column)
    return columns


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition("/")[2].lower())


def _nearness(name: str, other: str) -> int:
    """How many parts of their paths two variables share."""
    return sum(takewhile(bool, map(str.__eq__, name.split("/"), other.split("/"))))


def _texts(
    key: re.Pattern[str], series: _Series, variables: Variables, counts: list[int]
) -> list[str]:
    """The nearest list of texts of such a name and length, but not another array's own."""
    names = [
        name
        for name, array in variables.items()
        if array.dtype.kind == "U" and array.size in counts and key.fullmatch(_key(name))
        if not _belongs_to_another(name, series.name, variables)
    ]
    name = max(names, key=lambda name: _nearness(name, series.name), default=None)
    return [text.strip() for text in variables[name].ravel().tolist()] if name else []


def _belongs_to_another(name: str, signal: str, variables: Variables) -> bool:
    owner = name.rpartition("/")[0]
    return owner != signal and owner in variables


def _rates(signal: str, variables: Variables) -> list[Stated]:
    """What the scalars nearest to a signal say. `ecg_fs` is nearer to `ecg` than `fs` is."""
    found: dict[tuple[int, int], list[Stated]] = {}
    for name, array in variables.items():
        key = _key(name)
        own = key.replace(_key(signal), "", 1) if len(_key(signal)) > 1 else key
        if array.dtype.kind not in "iufU" or np.prod(array.shape) != 1:
            continue
        if match := _RATE.fullmatch(own) or _PLAIN_RATE.fullmatch(own) or _INTERVAL.fullmatch(own):
            rate = _scalar(array)
            if match.re is _INTERVAL and rate > 0:
                unit = variables.get(f"{name}_units", np.array("s" if rate < 1 else ""))
                seconds = SECONDS.get("".join(map(str, np.ravel(unit)[:1])), np.nan)
                rate = float(f"{1 / rate / seconds:.12g}")
            if rate > 0:
                rank = _nearness(name, signal), (own != key) * 2 + (match.re is _RATE)
                found.setdefault(rank, []).append(Stated(rate, f"the variable {name!r}"))
    return found[max(found)] if found else []


def _scalar(array: Any) -> float:
    try:
        return float(str(np.ravel(array[...])[0].item()).lower().removesuffix("hz"))
    except ValueError:
        return np.nan
