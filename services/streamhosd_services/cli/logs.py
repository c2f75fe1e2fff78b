"""Log lines on standard error."""

import logging
import sys
import time

_PACKAGES = ("streamhosd", "streamhosd_services")


def printable(text: str) -> str:
    """Escape line breaks and terminal codes, which a stream or a file may carry in its names."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            clock = time.strftime("%H:%M:%S", time.localtime(record.created))
            level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
            lines = [f"{clock} {level}{printable(record.getMessage())}"]
            if record.exc_info:
                lines.append(logging.Formatter().formatException(record.exc_info))
            # Looked up each time, because a progress bar or live view redirects the stream.
            print(*lines, sep="\n", file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


_HANDLER = _StderrHandler()


def log_to_stderr(level: int) -> None:
    """Show this project's log from `level` up, and the warnings of other libraries."""
    logging.getLogger().addHandler(_HANDLER)
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(level)
