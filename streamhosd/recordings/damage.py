"""Turning the failures of other libraries' parsers into refusals."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def refusing_damaged(kind: str) -> Iterator[None]:
    """On a damaged file these parsers raise anything from `IndexError` to a bare `Exception`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"damaged, or not {kind} ({cause})") from error
