"""Words that are units."""

import re

SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "usec", "µsec", "μsec", "micros", "microsec"], 1e-6),
    **dict.fromkeys(["microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nanos", "nanosecond", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hours"], 3600.0),
    "days": 86_400.0,
}
"""The length of each unit of time."""

_SYMBOL = r"""(?:[pnuµμmck]?(?:s|sec|v|g|hz|a|t|m|n|l|pa|ohms?|ω|bar)
    |(?:milli|micro|nano)?(?:sec|second|volt|siemen)s?
    |min|h|deg|rad|°[cf]?|deg(?:rees)?\ ?[cf]|mmhg|cmh2o|gauss|bpm|dps|db|lsb|adc|adu|bits?)"""
_POWER = rf"\(?{_SYMBOL}(?:\^?-?[1-3]|[²³])?\)?"
_UNIT = re.compile(
    rf"""[(\[].*[)\]]|(?:[\d.]+\ )?{_POWER}(?:[/*·]{_POWER}){{0,2}}|[an]\.?u\.?|n/a|none|%|-+
    |counts?|samples?|ticks?|(?:no|arb\.?|arbitrary)?[\ _]?units?(?:less)?
    |(?:hh?:)?mm:ss.*|yyyy.*|""",
    re.IGNORECASE | re.VERBOSE,
)
_LEAD = re.compile(r"[A-Z][1-3]")  # V1 and A2 are no volts or amperes to a power.


def is_unit(cell: str) -> bool:
    """Whether a cell would fit into a row of units. An empty one does."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell)) and not _LEAD.fullmatch(cell)


def bare_unit(cell: str) -> str:
    """A unit without the brackets around it."""
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
