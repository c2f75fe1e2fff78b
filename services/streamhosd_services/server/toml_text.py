"""A TOML file as people type and paste it, with each mistake named by its cause and its line."""

import codecs
import re
import tomllib
import unicodedata
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

_LARGEST = 2**20
_MOST_TRIES = 50
_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
_VALUE = r"\s*[\w.\"'-]+\s*=\s*"
_CAUSES = {
    r"\s*(```|~~~)": "a Markdown fence is no part of the file; delete the line",
    r"\s*(;|//|%)": "a comment starts with #",
    r"\s*[{<]|---": "this is not TOML; write key = value",
    r"\s*[\w\"-]+\s*:": "write = between a key and its value, not a colon",
    r"\s*[\w-]+( [\w-]+)+\s*=": "a key has no spaces; join its words with _",
    r"\s*\[[\w.-]+[^\w.\"'\]-][^=]*\]": 'such a name needs quotes, as in [streams."bed-*"]',
    r"[^#]*\"[^\"]*\\": "between double quotes, \\ starts an escape; use 'single quotes' or /",
    _VALUE + r"(#.*)?$": "the value is missing; leave the key out instead",
    _VALUE + r"(?!true|false)(?i:true|false|yes|no|on|off)\s*(#|$)": "write true or false",
    _VALUE + r"[+-]?\d+,\d+\s*(#|$)": "a number has a decimal point, and a list has [brackets]",
    _VALUE + r"[+-]?(\.\d+|\d+\.|0\d+)\s*(#|$)": "write a number as 0.5, 5.0 or 5",
    _VALUE + r"[\d.]+ ?(m?s|sec|min|h|k?Hz)\b": "give the number alone, in seconds or hertz",
    _VALUE + r"\[?\s*(?!true|false)[A-Za-z/~.]": 'text needs quotes, as in "ecg"',
    _VALUE + r"(\"[^\"]*\"\s*,|\()": "a list needs [brackets]",
    r"[^\"#]*(\"[^\"]*\"[^\"#]*)*\"[^\"]*$": "a quote is not closed",
}


def read_text(path: Path) -> str:
    """The file's text, with line feeds for any line ends."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise ValueError("the file is larger than 1 MB, and can be no configuration")
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return re.sub(r"\r+\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = len((data[: error.start] + b".").splitlines())
        raise ValueError(f"line {line} is not UTF-8; save the file in that encoding") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Return the values, or raise a `ValueError` with the line and what is wrong in it."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("the brackets are nested too deeply") from None
    except ValueError as error:
        found = _PLACE.fullmatch(str(error))
        if found is None:
            raise ValueError(f"a value cannot be read ({str(error)[:60]})") from None
    lines = text.rstrip("\n").split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    line, words = lines[number - 1], found[1][0].lower() + found[1][1:]
    cause = _cause(line, int(found[3] or len(line)), words)
    raise ValueError(f"line {number}: {cause}: {line.strip(' ')[:60]!r}")


def line_of(text: str, fails: Callable[[dict[str, Any]], bool]) -> int:
    """The line that starts the first statement with which the values fail; 0 if none is needed."""
    lines = text.split("\n")

    def fails_by(count: int) -> bool:
        # A statement may span lines.
        ends = (n for n in range(count, len(lines)) if not n or not lines[n - 1].endswith(","))
        for end in islice(ends, _MOST_TRIES):
            with suppress(tomllib.TOMLDecodeError):
                return fails(tomllib.loads("\n".join(lines[:end])))
        return True

    return bisect_left(range(len(lines)), True, key=fails_by)


def _cause(line: str, column: int, parsers_words: str) -> str:
    if "overwrite" in parsers_words or "twice" in parsers_words:
        return "this is given twice"
    letter = line[column - 1 : column]
    if letter and letter in "\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb":
        return "a typographic quote; type a straight one"
    if letter and not (" " <= letter <= "~" or letter.isalpha() or letter == "\t"):
        name = unicodedata.name(letter, "control character").lower()
        return f"a {name} (U+{ord(letter):04X}) in column {column}; type it anew"
    fitting = (cause for pattern, cause in _CAUSES.items() if re.match(pattern, line[:200]))
    return next(fitting, parsers_words)
