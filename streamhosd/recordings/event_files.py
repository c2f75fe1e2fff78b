"""Events written as CSV, as a BIDS events table, or as WFDB annotations, a batch at a time."""

import csv
import io
import struct
from collections.abc import Iterable, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamhosd.cells import text_cell
from streamhosd.events import Event

EventTable = NDArray[np.void]
_ROW = np.dtype([*Event.__annotations__.items(), ("channel", int)])


def event_table(events: Iterable[Event], channel: int = 0) -> EventTable:
    """Events as the rows of an array, each with the index of the `channel` that it came from."""
    return np.array([(*event, channel) for event in events], _ROW)


class Findings(NamedTuple):
    """The events of one recording."""

    file: str
    rate: float
    labels: Sequence[str]
    """Of all the channels in the file."""
    tables: Iterable[EventTable]


def write_csv(out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()) -> None:
    """Write one table. `extra` names the columns to add at its end: `channel`, `file` or both."""
    _write(out, [_line([*Event._fields, *extra], ",")])
    for found in findings:
        ends = _line_ends(found, extra, ",")
        for table in found.tables:
            rows = (
                f"{sample},{time:.6f},{component},{label},{score:.6g},{size:.6g}{ends[channel]}"
                for sample, time, component, label, score, size, channel in table.tolist()
            )
            _write(out, rows)


def write_bids(out: BinaryIO, findings: Iterable[Findings], extra: Sequence[str] = ()) -> None:
    """Write an events.tsv, in which each shape class of each stage is a trial type."""
    fields = ["onset", "duration", "sample", "trial_type", *Event._fields[2:]]
    _write(out, [_line([*fields, *extra], "\t")])
    for found in findings:
        ends = _line_ends(found, extra, "\t")
        for table in found.tables:
            rows = (
                f"{time:.6f}\t0\t{sample}\t{_trial_type(component, label)}"
                f"\t{component}\t{label}\t{score:.6g}\t{size:.6g}{ends[channel]}"
                for sample, time, component, label, score, size, channel in table.tolist()
            )
            _write(out, rows)


def _trial_type(component: int, label: int) -> str:
    return f"component{component}" if label < 0 else f"component{component}_label{label}"


def _line_ends(found: Findings, extra: Sequence[str], separator: str) -> list[str]:
    """For each channel, what follows the numbers on a line."""
    ends = []
    for index, label in enumerate(found.labels):
        names = {"channel": label or str(index), "file": found.file}
        ends.append(_line(["", *(text_cell(names[key]) for key in extra)], separator))
    return ends if extra else ["\n"] * len(ends)


def _line(cells: Sequence[str], separator: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerow(cells)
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
            for sample, _, component, label, _, _, channel in table.tolist():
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
