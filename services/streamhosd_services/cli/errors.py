"""The one place where an exception becomes a message and an exit status.

A `ValueError` is the user's mistake, and so is an `OSError` about a path or an address that they
gave. Commands just let both rise.
"""

import errno
import logging
import os
import sys
import traceback

import click

from streamhosd.extras import how_to_install
from streamhosd_services.cli.logs import printable

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_WRONG_PATH_OR_ADDRESS = {
    errno.EACCES,
    errno.EADDRINUSE,
    errno.EADDRNOTAVAIL,
    errno.EEXIST,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}

log = logging.getLogger(__name__)


def diagnose(error: BaseException) -> tuple[int, str] | None:
    """Return the exit status and the one line for an error, or None if it is a bug."""
    if isinstance(error, click.ClickException):
        return error.exit_code, " ".join(error.format_message().split())
    if isinstance(error, ValueError):
        return BAD_INPUT, str(error)
    if isinstance(error, OSError):
        status = BAD_INPUT if error.errno in _WRONG_PATH_OR_ADDRESS else FAILED
        cause = error.strerror or str(error)
        return status, f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, ModuleNotFoundError) and (remedy := how_to_install(error)):
        return BAD_INPUT, remedy
    return None


def exit_status(error: BaseException) -> int:
    """Tell the user what ended the command, and return its exit status."""
    if isinstance(error, click.exceptions.Exit):
        return error.exit_code
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        error.show()
        return BAD_INPUT
    if isinstance(error, KeyboardInterrupt | click.Abort):
        return INTERRUPTED
    if isinstance(error, BrokenPipeError):
        # The reader has what it wanted. Python flushes once more at exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    diagnosis = diagnose(error)
    if diagnosis is None:
        traceback.print_exception(error)
        return FAILED
    status, cause = diagnosis
    log.debug("the error arose here", exc_info=error)
    print(f"streamhosd: {printable(cause)}", file=sys.stderr)
    return status
