"""Getting the kernels ready, with a word to the user if that takes long."""

import logging
import threading

from streamhosd.online.detector import warm_up

log = logging.getLogger(__name__)

_PATIENCE = 3.0


def warm_up_with_notice() -> None:
    """Loading cached kernels is quick and silent. Compiling them would look like a hang."""
    text = "compiling the kernels for this machine; this happens once and may take a minute"
    notice = threading.Timer(_PATIENCE, log.info, [text])
    notice.start()
    try:
        warm_up()
    finally:
        notice.cancel()
