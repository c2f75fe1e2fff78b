"""What the lines above a table say about it: the rate, and for some devices the columns."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress

from streamhosd.recordings.text.cells import parse_number, thousands_mark

_RATE = re.compile(
    r"""(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|(?<![a-z])(?:fs|sfreq|srate)|^\W*rate)
    \ ?(?:[(\[](?P<unit_before>k?hz)[)\]])?["'\s:=,;|]+
    (?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)["\s,;]*(?P<unit>k?hz)?""",
    re.IGNORECASE | re.VERBOSE,
)


def declared_rate(preamble: Sequence[str]) -> float | None:
    """The rate in a line such as `Sample Rate = 250 Hz`."""
    for line in preamble:
        if match := _RATE.search(line):
            number = match["number"]
            if (match["unit"] or match["unit_before"] or "").lower() == "khz":
                return 1000 * parse_number(number)
            # No device samples at 1,000 Hz and means one.
            return parse_number(number, thousands_mark([number], "."))
    return None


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
