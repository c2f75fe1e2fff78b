"""Events and episodes written as CSV, as BIDS tables, or as WFDB annotations, a batch at a time."""

import csv
import io
import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamhosd.cells import text_cell
from streamhosd.events import Episode, Event, Settled

EventTable = NDArray[np.void]
FURTHER_COLUMNS = Settled._fields[len(Event._fields) :]
"""The fields that `Settled` adds. Tables have them on request."""
OPTIONAL_COLUMNS = (*FURTHER_COLUMNS, "channel", "file")

_ROW = np.dtype([*Settled.__annotations__.items(), ("channel", int)])
_UNKNOWN = (0, math.nan, math.nan)
_DIGITS = {"source": "d", "confidence": ".6g", "interval": ".6f"}


class _Dialect(NamedTuple):
    separator: str
    absent: str
    """The cell that holds no value."""


_CSV, _BIDS = _Dialect(",", ""), _Dialect("\t", "n/a")


def event_table(events: Iterable[Event | Settled], channel: int = 0) -> EventTable:
    """Events as the rows of an array, each with the index of the `channel` that it came from."""
    rows = [(*event, *_UNKNOWN[len(event) - len(Event._fields) :], channel) for event in events]
    return np.array(rows, _ROW)


class Findings(NamedTuple):
    """The events and episodes of one recording."""

    file: str
    rate: float
    labels: Sequence[str]
    """Of all the channels in the file."""
    tables: Iterable[EventTable]
    episodes: Sequence[Episode] = ()
    """Each once, with its end. They are all there when `tables` has been read."""


def write_csv(out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()) -> None:
    """Write one table. `extra` names the `OPTIONAL_COLUMNS` to add at its end."""
    _write(out, [_line([*Event._fields, *extra], _CSV)])
    for batch in _batches(findings, extra, _CSV):
        rows = (
            f"{sample},{time:.6f},{component},{label},{score:.6g},{size:.6g}{end}\n"
            for (sample, time, component, label, score, size), end in batch
        )
        _write(out, rows)


def write_bids(out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()) -> None:
    """Write an events.tsv, in which each shape class of each stage is a trial type."""
    fields = ["onset", "duration", "sample", "trial_type", *Event._fields[2:]]
    _write(out, [_line([*fields, *extra], _BIDS)])
    for batch in _batches(findings, extra, _BIDS):
        rows = (
            f"{time:.6f}\t0\t{sample}\t{_trial_type(component, label)}"
            f"\t{component}\t{label}\t{score:.6g}\t{size:.6g}{end}\n"
            for (sample, time, component, label, score, size), end in batch
        )
        _write(out, rows)


def write_episodes_csv(
    out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()
) -> None:
    """Write a row for each episode. `extra` may name the column `file`."""
    _write(out, [_line([*Episode._fields, *extra], _CSV)])
    for kind, start, end, rest in _episode_rows(findings, extra, _CSV):
        _write(out, [_line([kind, f"{start:.3f}", f"{end:.3f}", *rest], _CSV)])


def write_episodes_bids(
    out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()
) -> None:
    """Write the episodes as an events.tsv, in which each kind is a trial type."""
    _write(out, [_line(["onset", "duration", "trial_type", "channel", "source", *extra], _BIDS)])
    for kind, start, end, rest in _episode_rows(findings, extra, _BIDS):
        _write(out, [_line([f"{start:.3f}", f"{end - start:.3f}", kind, *rest], _BIDS)])


def _episode_rows(
    findings: Iterable[Findings], extra: Sequence[str], dialect: _Dialect
) -> Iterator[tuple[str, float, float, list[str]]]:
    for found in findings:
        names = _channel_cells(found)
        for kind, start, end, channel, source in found.episodes:
            assert end is not None
            rest = [
                dialect.absent if channel is None else names[channel],
                dialect.absent if source is None else str(source),
                *([text_cell(found.file)] if "file" in extra else []),
            ]
            yield kind, start, end, rest


def _trial_type(component: int, label: int) -> str:
    return f"component{component}" if label < 0 else f"component{component}_label{label}"


def _batches(
    findings: Iterable[Findings], extra: Sequence[str], dialect: _Dialect
) -> Iterator[Iterator[tuple[Event, str]]]:
    """For each table: the fields of `Event` in each row, and the text of the `extra` columns."""
    for found in findings:
        for table in found.tables:
            columns = [_cells(found, table, name, dialect) for name in extra]
            ends = map(dialect.separator.join, zip([""] * len(table), *columns, strict=True))
            yield zip(table[list(Event._fields)].tolist(), ends, strict=True)


def _cells(found: Findings, table: EventTable, name: str, dialect: _Dialect) -> list[str]:
    if name == "file":
        return [_line([text_cell(found.file)], dialect)[:-1]] * len(table)
    values = table[name].tolist()
    if name == "channel":
        quoted = [_line([cell], dialect)[:-1] for cell in _channel_cells(found)]
        return [quoted[channel] for channel in values]
    return [dialect.absent if math.isnan(x) else format(x, _DIGITS[name]) for x in values]


def _channel_cells(found: Findings) -> list[str]:
    return [text_cell(label or str(index)) for index, label in enumerate(found.labels)]


def _line(cells: Sequence[str], dialect: _Dialect) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=dialect.separator, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _write(out: BinaryIO, lines: Iterable[str]) -> None:
    out.write("".join(lines).encode())
    out.flush()


# The MIT annotation format: 16-bit words of a 6-bit code and a 10-bit value. wfdb's writer needs
# all annotations at once, at least one, and a file name of letters and digits.
_NORMAL, _NOTE, _SKIP, _NUM, _SUB, _CHAN, _AUX = 1, 22, 59, 60, 61, 62, 63
_LARGEST_VALUE = 1023


def write_wfdb(out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()) -> None:
    """Write each event as a beat N, with the stage in `subtype` and the label + 1 in `num`."""
    for found in findings:
        note = f"## time resolution: {found.rate:.12g}".encode()
        out.write(_word(_NOTE, 0) + _word(_AUX, len(note)) + note + bytes(len(note) % 2))
        previous = 0
        for table in found.tables:
            for sample, _, component, label, *_, channel in table.tolist():
                if channel > 255:
                    raise ValueError("WFDB annotations have room for 256 channels; write CSV")
                step, previous = sample - previous, sample
                if not 0 <= step <= _LARGEST_VALUE:
                    out.write(_word(_SKIP, 0) + struct.pack("<hH", step >> 16, step & 0xFFFF))
                    step = 0
                fields = {_NORMAL: step, _SUB: component, _CHAN: channel, _NUM: label + 1}
                out.write(b"".join(_word(code, value) for code, value in fields.items()))
    out.write(_word(0, 0))


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)
