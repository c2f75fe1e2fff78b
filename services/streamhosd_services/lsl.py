"""Loading pylsl, and keeping its traffic on this machine."""

import atexit
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

# liblsl answers any flaw in this text by falling back to multicast on the whole network, so it is
# never built from a user's words. KnownPeers makes it find more than the newest outlet.
_LOOPBACK_CONFIG = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
"""

_config: str | None = None


def confine_lsl(*, private: bool = False) -> None:
    """Keep what liblsl sends on loopback, in this process and in those that it starts.

    liblsl reads its configuration once, so call this before any use of LSL. With `private`, as
    for tests and benchmarks, these processes see each other's streams and nobody else's.
    """
    global _config
    _config = _LOOPBACK_CONFIG.format(session=f"streamhosd-{os.getpid()}" if private else "default")
    descriptor, name = tempfile.mkstemp(prefix="streamhosd-lsl-", suffix=".cfg")
    with os.fdopen(descriptor, "w") as file:
        file.write(_config)
    atexit.register(Path(name).unlink, missing_ok=True)
    os.environ["LSLAPICFG"] = name


def load_pylsl() -> Any:
    """Return the pylsl module, or raise a `ValueError` that says what to install."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise ValueError(
            "LSL needs pylsl and its native library liblsl, which did not load "
            f"({str(error).strip().partition(chr(10))[0]}). Install liblsl, for example with "
            "`conda install -c conda-forge liblsl`, and name its file in PYLSL_LIB"
        ) from None
    if _config is not None:
        with suppress(NotImplementedError):  # An older liblsl has only the file.
            pylsl.set_config_content(_config)
    return pylsl
