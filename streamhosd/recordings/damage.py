"""Damaged files: what can be read is read, with a warning, and the rest is a refusal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from streamhosd.recordings.contents import Warn

Part = TypeVar("Part")


@contextmanager
def refusing_damaged(kind: str) -> Iterator[None]:
    """Other libraries' parsers raise anything from `IndexError` to a bare `Exception`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ImportError) or (isinstance(error, OSError) and error.filename):
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"damaged, or not {kind} ({cause})") from error


def read_while_sound(
    fetch: Callable[[int, int], Part], length: int, step: int, kind: str, warn: Warn
) -> Iterator[Part]:
    """Yield `fetch(start, stop)` in steps up to `length`, or up to the first row that fails."""
    start, step = 0, min(step, length)
    while start < length:
        try:
            with refusing_damaged(kind):
                part = fetch(start, min(start + step, length))
        except ValueError as error:
            if step > 1:
                step //= 2
                continue
            if not start:
                raise
            warn(f"only the first {start} of {length} rows can be read: {error}")
            return
        yield part
        start += step
