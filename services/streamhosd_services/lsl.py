"""Loading pylsl, keeping its traffic on this machine, and describing its streams."""

import atexit
import os
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

OWN_SOURCE_ID = "streamhosd-out:"
"""How the source ids of a service's outlets begin, so that no input takes them for a signal."""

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


def parse_query(text: str, keys: Sequence[str] = ("name", "type", "source_id")) -> dict[str, str]:
    """Return the pairs in a text such as `name=ECG,type=EEG`. A value may hold commas."""
    query: dict[str, str] = {}
    for pair in re.split(r",\s*(?=\w+=)", text):
        key, _, value = pair.partition("=")
        if key not in keys or not value or key in query:
            choices = ", ".join(f"{key}=" for key in keys)
            raise ValueError(f"lsl:{text} must be like lsl:name=ECG, with one each of {choices}")
        query[key] = value
    return query


def open_outlet(
    name: str,
    type: str,
    source_id: str,
    rate: float,
    labels: Sequence[str],
    units: Sequence[str] = (),
    channel_format: str = "float32",
    max_buffered: int = 360,
) -> Any:
    """Return a pylsl outlet with one channel per label. Dropping it closes it."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, type, len(labels), rate, channel_format, source_id)
    channels = info.desc().append_child("channels")
    for label, unit in zip_longest(labels, units[: len(labels)], fillvalue=""):
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("unit", unit)
    return pylsl.StreamOutlet(info, max_buffered=max_buffered)


def channel_texts(info: Any, field: str) -> list[str]:
    """Return each channel's `label` or `unit`. pylsl's own getters print to standard output."""
    texts: list[str] = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty() and len(texts) < info.channel_count():
        texts.append(channel.child_value(field))
        channel = channel.next_sibling("channel")
    return texts
