"""Labels and units that stand apart from the table, in the lines above it."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress

from streamhosd.recordings.table.columns import Column, Role, label_and_unit
from streamhosd.recordings.table.units import bare_unit, is_unit
from streamhosd.recordings.text.cells import is_number


def _fact(keys: str) -> re.Pattern[str]:
    return re.compile(rf"[\W_]{{0,4}}(?:{keys})\"? ?[:=,;|\t]+(?P<values>.*)", re.IGNORECASE)


UNITS_FACT = _fact(r"units?(?: ?names?)?|y_unit_label|einheit(?:en)?|unit[éà]s?|unidade?s?")
LABELS_FACT = _fact(
    r"(?:channel|column|signal)s?(?:[ _]?(?:title|name|label)s?)?|labels?|leads?|ableitung"
    r"|d[ée]riva\w+"
)
_RANGE_FACT = _fact("range")
_NUMBERED = re.compile(r"(?:ch(?:an(?:nel)?)?[ _]?\d+)?", re.IGNORECASE)


def described(columns: Sequence[Column], preamble: Sequence[str]) -> list[Column]:
    """Fill in the labels and units that the table's own header lacks."""
    signals = [column.place for column in columns if column.role is Role.SIGNAL]
    counts = (len(columns), len(signals), len(columns) - 1)
    labels, units = _listed(preamble, counts)
    if not any(column.label for column in columns):
        labels = labels or _values(preamble, LABELS_FACT, counts)
    elif not all(_NUMBERED.fullmatch(columns[place].label) for place in signals):
        labels = []
    ranges = [cell.rpartition(" ")[2] for cell in _values(preamble, _RANGE_FACT, counts)]
    units = units or _values(preamble, UNITS_FACT, counts) or ["*"] * len(ranges)
    if len(ranges) == len(units):  # A star stands for the unit of the range.
        pairs = zip(units, ranges, strict=True)
        units = [unit if unit != "*" else other * is_unit(other) for unit, other in pairs]

    def by_place(cells: Sequence[str]) -> dict[int, str]:
        places = signals if len(cells) == len(signals) else range(len(columns))[-len(cells) :]
        return dict(zip(places, cells, strict=False))

    label_of, unit_of = by_place(labels), by_place(units)
    filled = []
    for column in columns:
        label, unit = column.label, column.unit or bare_unit(unit_of.get(column.place, ""))
        if column.place in label_of:
            label, unit = label_and_unit(label_of[column.place], unit)
        filled.append(column._replace(label=label, unit=unit))
    return filled


def _values(preamble: Sequence[str], fact: re.Pattern[str], counts: Sequence[int]) -> list[str]:
    """The words of a line such as `ChannelTitle= ECG Belt`, if there is one for each column."""
    for line in reversed(preamble):
        if match := fact.fullmatch(line):
            text = match["values"].strip('\t ,;|"')
            mark = next((mark for mark in "\t;|," if mark in text), None)
            for cells in (text.split(mark) if mark else [text], text.split()):
                cells = [cell.strip(" \"'") for cell in cells]
                if len(cells) in counts and not any(map(is_number, cells)):
                    return cells
    return []


def _listed(preamble: Sequence[str], counts: Sequence[int]) -> tuple[list[str], list[str]]:
    """After a line `2 channels`, a label and a unit for each, on lines of their own."""
    lines = [line.strip('\t ,;|"') for line in preamble]
    for at, line in enumerate(lines):
        found = re.fullmatch(r"([0-9]{1,4}) channels?", line, re.IGNORECASE)
        if found and (count := int(found[1])) in counts:
            pairs = lines[at + 1 : at + 1 + 2 * count]
            if len(pairs) == 2 * count and any(map(is_unit, pairs[1::2])):
                return pairs[::2], pairs[1::2]
    return [], []


def device_labels(preamble: Sequence[str], width: int) -> list[str] | None:
    """The labels of a table without a header, from a device that describes it in comments."""
    text = "\n".join(preamble)
    if "opensignals" in text.lower():
        labels = _opensignals(preamble)
    elif "openbci" in text.lower():
        labels = _openbci(text, width)
    else:
        return None
    return labels if len(labels) == width else None


def _opensignals(preamble: Sequence[str]) -> list[str]:
    """One line of JSON describes each device. Its inputs and outputs are not sensors."""
    for line in preamble:
        with suppress(ValueError, AttributeError, KeyError, TypeError, RecursionError):
            devices = json.loads(line.lstrip("# ").rstrip("\t,; ")).values()
            return [
                re.sub(r"^(DI|[IO]\d)$", r"digital \1", str(column))
                for device in sorted(devices, key=lambda device: device.get("position", 0))
                for column in device["column"]
            ]
    return []


def _openbci(text: str, width: int) -> list[str]:
    """Up to version 4 of its program: a counter, the electrodes, then others and the time."""
    declared = re.search(r"number of channels\W+(\d{1,3})", text, re.IGNORECASE)
    count = int(declared[1]) if declared else 16 if width > 19 else 8 if width > 11 else 4
    electrodes = [f"EXG Channel {index}" for index in range(count)]
    return ["Sample Index", *electrodes, *(f"Aux {index}" for index in range(width - count - 1))]
