"""Progress while kernels are compiled, which on a first start would look like a hang.

A kernel is compiled when it is first called, so a command pays only for those that it uses. This
module just listens to numba, and is silent when they come from the cache.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from numba.core import event

from streamhosd.online.detector import Detector, warm_up

log = logging.getLogger(__name__)

Display = Callable[[], AbstractContextManager[Callable[[float], None]]]
"""Opens something that takes the share of the work done."""

_FEWEST_KERNELS = 25
"""Fewer take a few seconds at most."""
_TRANSLATING = 0.8
"""The share of the time that goes to the kernels one by one. The rest optimizes them together."""
_LINES = 10


@contextmanager
def log_lines() -> Iterator[Callable[[float], None]]:
    """The display for a log: a line for each tenth."""
    logged = 0

    def reach(share: float) -> None:
        nonlocal logged
        if (step := round(share * _LINES)) > logged:
            logged = step
            log.info("compiling: %d%%", 100 * step // _LINES)

    yield reach


@contextmanager
def compiling_shown(display: Display = log_lines) -> Iterator[None]:
    """Show the progress of any long compilation within the block."""
    listener = _Listener(display)
    with (
        event.install_listener("numba:compile", listener),
        event.install_listener("numba:run_pass", listener),
    ):
        yield


def compile_detection(display: Display) -> None:
    """Get only the kernels that find events ready, and in this thread, which Ctrl-C can stop."""
    with compiling_shown(display):
        Detector(rate=120.0).flush()


def warm_up_with_notice(display: Display = log_lines) -> None:
    """Get all of the detector's kernels ready, for a command that must not stall later."""
    with compiling_shown(display):
        warm_up()


class _Listener(event.Listener):  # type: ignore[misc]
    """numba compiles one function at a time, under a lock of its own."""

    def __init__(self, display: Display) -> None:
        self._display, self._stack = display, ExitStack()
        self._root: object = None
        self._translated: set[tuple[str, str]] = set()

    def on_start(self, happening: Any) -> None:
        if happening.kind != "numba:compile" or self._root:
            return
        self._wanted = _kernels_of(happening.data["dispatcher"].py_func) - self._translated
        if len(self._wanted) >= _FEWEST_KERNELS:
            self._root, self._began = happening.data["dispatcher"], time.monotonic()
            log.info("compiling %d kernels for this machine; this happens once", len(self._wanted))
            self._reach = self._stack.enter_context(self._display())

    def on_end(self, happening: Any) -> None:
        data = happening.data
        if happening.kind == "numba:run_pass" and data["name"].startswith("native_lowering"):
            self._translated.add((data["module"], data["qualname"]))
            if self._root:
                self._reach(_TRANSLATING * len(self._wanted & self._translated) / len(self._wanted))
        elif self._root and data.get("dispatcher") is self._root:
            self._root = None
            self._stack.close()
            if sys.exception() is None:
                log.info("compiled in %.0f s", time.monotonic() - self._began)


def _kernels_of(root: Any) -> set[tuple[str, str]]:
    """The module and name of a function, and of each kernel that it calls, however indirectly."""
    found, waiting = set(), [root]
    while waiting:
        function = waiting.pop()
        if (name := (function.__module__, function.__qualname__)) not in found:
            found.add(name)
            used = map(function.__globals__.get, function.__code__.co_names)
            waiting += [each.__wrapped__ for each in used if hasattr(type(each), "for_python")]
    return found
