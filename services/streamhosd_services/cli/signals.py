"""Ctrl-C, SIGTERM and on Windows Ctrl-Break, as a request to stop in good order."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Ctrl-Break is the only request that Windows can send to one child process alone.
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]


@contextmanager
def stop_on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` at the first signal. A second one has its usual effect."""
    usual = {number: signal.getsignal(number) for number in _SIGNALS}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        stop()

    for number in usual:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
