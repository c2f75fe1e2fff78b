"""A full disk passes, and so is no reason to refuse a start."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unless_disk_is_full() -> Iterator[None]:
    """Let every error rise but that of a full disk, of which the next write will tell."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
