"""The sampling rate, in the words above a table."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from streamhosd.recordings.contents import Warn
from streamhosd.recordings.table import Stated
from streamhosd.recordings.table.units import SECONDS
from streamhosd.recordings.text.cells import parse_number, split

_NUMBER = r"""(?<![\d.])(?P<number>
    \d{1,3}(?:[\ '\u00a0\u202f]\d{3}(?!\d)|,\d{3}(?=\.\d)|\.\d{3}(?=,\d))(?:[.,]\d{1,20})?
    |\d{1,12}(?:[.,]\d{1,20})?(?:e[+-]?\d{1,2})?)"""
_HERTZ = r"""(?:k?hz|k?her[tcz]\w{0,6}|к?гц|герц|赫兹?|ヘルツ|헤르츠)"""
_PER_SECOND = r"(?:k?sps|(?:samples?|k?sa?|points?)\ ?(?:/|per\ )\ ?s(?:ec(?:ond)?)?)(?![a-z])"
_TIME = f"(?:{'|'.join(SECONDS)})(?![a-z])"
_BETWEEN = r"""(?:\ (?:is|of|was))?["'\s:=,;|：]{1,12}"""  # noqa: RUF001
# The stem of "sampling" says that a rate or an interval is that of the samples.
_SAMPLING = r"""(?:(?<![a-z])sampl|abtast|[ée]chantillon|muestre|campionament|amostrag|bemonster
    |próbkow|vzorkov|дискретизац|采样|取樣|サンプリング|샘플링)"""
_RATE_NAME = rf"""(?:
    {_SAMPLING}\w{{0,7}}?[\ _-]?(?:rate|fre[qk]\w{{0,6}}|率|频率|周波数|レート)
    |(?:fr[eé][qc]u|tasa|taxa|taux|częstot|частот)[\w'\u2019\ ]{{1,14}}?{_SAMPLING}\w{{0,6}}
    |(?:acquisition|scan|data|recording)[\ _-]?(?:rate|frequency)|samples\ per\ sec(?:ond)?
    |(?<![a-z])(?:fs|sfreq|srate)|^\W*rate)"""
_INTERVAL_NAME = rf"""(?:{_SAMPLING}\w{{0,4}}?[\ _-]?(?:interval|period)\w?
    |^\W*(?:interval|dt|delta[\ _]?[tx]|time[\ _]?step|x?[\ _]?increment))"""


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE | re.VERBOSE)


def _named(name: str, unit: str) -> re.Pattern[str]:
    before = rf"[\ _]?(?:(?:[(\[]|in\ )?(?P<before>{unit})[)\]]?)?"
    return _pattern(rf"""{name}{before}{_BETWEEN}{_NUMBER}["\s,;(\[]{{0,4}}(?P<unit>{unit})?""")


_RATES = (
    _named(_RATE_NAME, f"(?:{_HERTZ}|{_PER_SECOND})"),
    _pattern(rf"{_NUMBER}\ ?(?P<unit>{_PER_SECOND})"),
)
_INTERVALS = (
    _named(_INTERVAL_NAME, _TIME),
    _pattern(rf"{_NUMBER}\ ?(?P<unit>{_TIME})\ ?(?:/|per\ )\ ?(?:sample|point)"),
)
_ANY_HERTZ = _pattern(rf"""(?<![\d][-\u2013]){_NUMBER}["\s,;]{{0,3}}(?P<unit>{_HERTZ})(?![a-z])""")
_OTHER_FREQUENCY = _pattern(
    r"""filt|pass|notch|cut|band|mains|netz|power|line\b|[lh][pc]f?\b|stim|tone|range|фильтр"""
)
_MOST_PAIRED = 100
_LONGEST_STATEMENT = 20_000  # A line of JSON may describe many devices.


def states_rate(line: str) -> bool:
    """Whether the line gives a frequency or an interval."""
    patterns = (*_RATES, *_INTERVALS, _ANY_HERTZ)
    return any(pattern.search(line[:_LONGEST_STATEMENT]) for pattern in patterns)


def keys_above_values(lines: Sequence[str]) -> Iterator[str]:
    """Yield `sample interval 0.008 sec` where one stands above the other."""
    for upper, lower in pairwise(lines[-_MOST_PAIRED:]):
        mark = next((mark for mark in "\t;|," if mark in upper), ";")
        for key, value in zip(split(upper, mark), split(lower, mark), strict=False):
            if value[:1].isdecimal() and not any(map(str.isdecimal, key)):
                yield f"{key} {value}"


def stated_rate(lines: Sequence[str], decimal: str | None, timed: bool) -> Stated | None:
    """The rate in a line such as `Sample Rate = 250 Hz` or `2 msec/sample`."""
    for match in _matches(_RATES, lines):
        return _stated(_hertz(match, decimal), match)
    for match in _matches(_INTERVALS, lines):
        number, unit = _number(match, "," if "," in match["number"] else "."), _unit(match)
        if number > 0 and (unit or number < 1):
            rate = float(f"{1 / (number * SECONDS.get(unit, 1.0)):.12g}")
            # 0.00278 s is rounded, and then the stamps know better.
            return _stated(rate, match) if rate == round(rate, 2) or not timed else None
    return None


def guessed_rate(lines: Sequence[str], decimal: str | None, warn: Warn) -> Stated | None:
    """The one frequency above the table that is not that of a filter, whatever it is called."""
    plain = [line for line in lines if not _OTHER_FREQUENCY.search(line)]
    found = {_hertz(match, decimal): match for match in _matches([_ANY_HERTZ], plain)}
    if len(found) > 1:
        listed = " or ".join(f"{rate:g} Hz" for rate in list(found)[:4])
        raise ValueError(f"by the header, the sampling rate may be {listed}; give it with --rate")
    for rate, match in found.items():
        warn(f"{match.string[:60]!r} is taken for the sampling rate; if that is wrong, give --rate")
        return _stated(rate, match)
    return None


def _matches(patterns: Sequence[re.Pattern[str]], lines: Sequence[str]) -> Iterator[re.Match[str]]:
    for pattern in patterns:
        for line in lines:
            yield from pattern.finditer(line[:_LONGEST_STATEMENT])


def _stated(rate: float, match: re.Match[str]) -> Stated:
    words = " ".join(match[0].split()).strip("\"' ,;([")
    return Stated(rate, f"the header's {words!r}")


def _unit(match: re.Match[str]) -> str:
    return (match["unit"] or match.groupdict().get("before") or "").lower()


def _hertz(match: re.Match[str], decimal: str | None) -> float:
    if _unit(match).startswith(("k", "к")):
        return 1000 * parse_number(match["number"])
    return _number(match, decimal)


def _number(match: re.Match[str], decimal: str | None) -> float:
    """1,000 Hz is a thousand, and 511,422 Hz is none where the table has decimal commas."""
    text = match["number"]
    whole, _, rest = text.partition(",")
    if rest == whole and match.string[: match.start("number")].endswith(","):
        return parse_number(whole)  # One rate for each column.
    grouped = re.fullmatch(r"([1-9]\d{0,2})([.,])\d{3}", text)
    if grouped and grouped[2] == ",":
        most_digits = {".": 3, ",": 1, None: 2}[decimal]
        return parse_number(text, "," if len(whole) <= most_digits else "")
    is_thousands = grouped and decimal == "," and len(grouped[1]) == 1
    return parse_number(text, "." if is_thousands else "")
