"""Whether streamhosd wrote a file, told from its content, since a copy keeps nothing else."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamhosd import Detector
from streamhosd.recordings.event_files import OPTIONAL_COLUMNS

_HEAD_BYTES = 1024
_OPTIONAL_COLUMNS = {name.encode() for name in OPTIONAL_COLUMNS}

# The code of a 16-bit word is in the upper six bits of its second byte.
_ANNOTATIONS = re.compile(
    rb"""
    \x00\x58 .\xfc \#\#\ time\ resolution:\ [\d.e+-]+ \x00?      # NOTE, AUX and the rate
    (   \x00\x00 \Z                                              # no event,
    |   (\x00\xec ....)?                                         # or perhaps a SKIP, and a first:
        .[\x04-\x07] .[\xf4-\xf7] .[\xf8-\xfb] .[\xf0-\xf3] )    # NORMAL, SUB, CHAN, NUM
    """,
    re.VERBOSE | re.DOTALL,
)


def is_table_by(write: Callable[..., Any], path: Path) -> bool:
    """Whether the header is one that `write` makes. A column that the user added is their work."""
    empty = io.BytesIO()
    write(empty, [], ())
    usual, found = _columns(empty.getvalue()), _columns(_head(path))
    return found[: len(usual)] == usual and set(found[len(usual) :]) <= _OPTIONAL_COLUMNS


def is_own_annotations(path: Path) -> bool:
    return _ANNOTATIONS.match(_head(path)) is not None


def is_model(path: Path) -> bool:
    try:
        Detector.load(path)
    except ValueError:
        return False
    return True


def _columns(text: bytes) -> list[bytes]:
    return re.split(rb"[,\t]", text.partition(b"\n")[0].rstrip(b"\r"))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
