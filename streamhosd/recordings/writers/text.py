"""A table: the time, a column for each channel, and one for annotations if there are any."""

import csv
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from streamhosd.cells import text_cell
from streamhosd.recordings.contents import Warn
from streamhosd.recordings.writers.export import Export

_ROWS_AT_ONCE = 4096
# A comment would trip other programs, so the mark is the first time, with its nine decimals.
_OURS = re.compile(rb"time([,\t])[^\n]*\n0\.000000000\1")


def write(path: Path, export: Export, warn: Warn) -> None:
    """Numbers have as many digits as it takes to read them back exactly."""
    headings = [
        text_cell((each.label or f"ch{index}") + (f" ({each.unit})" if each.unit else ""))
        for index, each in enumerate(export.contents.channels)
    ]
    waiting = sorted(export.annotations, reverse=True)
    if any(each.duration for each in waiting):
        warn("a table holds no durations of annotations; EDF, FIF and NPZ would")
    has_notes, half_step, left = bool(waiting), 0.5 / max(export.rates), export.length
    with path.open("w", encoding="utf-8", newline="") as file:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        table = csv.writer(file, delimiter=separator, lineterminator="\n")
        table.writerow(["time", *headings, *["annotation"] * has_notes])
        for samples, times in export.table():
            left -= len(times)
            notes = defaultdict(list)
            while waiting and (not left or waiting[-1].onset <= times[-1] + half_step):
                note = waiting.pop()
                row = min(int(np.searchsorted(times, note.onset - half_step)), len(times) - 1)
                notes[row].append(note.text)
            for start in range(0, len(times), _ROWS_AT_ONCE):
                for row, values in enumerate(
                    samples[start : start + _ROWS_AT_ONCE].tolist(), start
                ):
                    words = [text_cell(" | ".join(notes.get(row, ())))] if has_notes else []
                    table.writerow([f"{times[row]:.9f}", *values, *words])


def wrote(path: Path) -> bool:
    with path.open("rb") as file:
        return _OURS.match(file.read(2**20)) is not None
