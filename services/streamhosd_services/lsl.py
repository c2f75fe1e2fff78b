"""Loading pylsl, keeping its traffic on this machine, and describing its streams."""

import atexit
import logging
import os
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from streamhosd.channels import Description

log = logging.getLogger(__name__)

OWN_SOURCE_ID = "streamhosd-out:"
"""How the source ids of a service's outlets begin, so that no input takes them for a signal."""

# liblsl answers any flaw in this text by falling back to multicast on the whole network, so it is
# never built from a user's words. KnownPeers makes it find more than the newest outlet.
_LOOPBACK_CONFIG = """\
[ports]
IPv6 = disable
PortRange = {ports}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
"""

_FIRST_PORT, _USUAL_PORTS, _LOOPBACK_PORTS = 16572, 32, 256
_FIRST_RANDOM_PORT = 32768

_ELECTRODE_TYPES = ("ecg", "eog", "emg", "eeg", "ecog", "seeg")

_config: str | None = None


def confine_lsl(*, private: bool = False) -> None:
    """Keep what liblsl sends on loopback, in this process and in those that it starts.

    liblsl reads its configuration once, so call this before any use of LSL. With `private`, as
    for tests and benchmarks, these processes see each other's streams and nobody else's.
    """
    global _config
    session = f"streamhosd-{os.getpid()}" if private else "default"
    _config = _LOOPBACK_CONFIG.format(session=session, ports=_LOOPBACK_PORTS)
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
    channels: Sequence[Description],
    channel_format: str = "float32",
    max_buffered: int = 360,
) -> Any:
    """Return a pylsl outlet. Dropping it closes it."""
    pylsl = load_pylsl()
    if _config is not None:
        _warn_of_old_recorders()
    info = pylsl.StreamInfo(name, type, len(channels), rate, channel_format, source_id)
    described = info.desc().append_child("channels")
    # MNE ignores all units, or all types, if one is missing, and does not know the sign for micro.
    no_unit = "none" if any(channel.unit for channel in channels) else ""
    no_type = "misc" if any(channel.type for channel in channels) else ""
    for channel in channels:
        entry = described.append_child("channel")
        entry.append_child_value("label", channel.label)
        entry.append_child_value("unit", re.sub("^[µμ]V$", "microvolts", channel.unit) or no_unit)
        entry.append_child_value("type", channel.type or no_type)
    return pylsl.StreamOutlet(info, max_buffered=max_buffered)


def with_types(channels: Sequence[Description], stream_type: str) -> list[Description]:
    """Fill in missing types, from the label or else the stream's type.

    MNE gives a channel a unit only if it knows its type; `bio` is its word for any voltage.
    """
    general = stream_type if stream_type.casefold() in _ELECTRODE_TYPES else ""
    typed = []
    for channel in channels:
        guess = channel.type_by_label or general or ("bio" if channel.is_in_volts else "")
        typed.append(channel._replace(type=channel.type or guess))
    return typed


def port_warning(outlets: Sequence[Any]) -> str:
    """Say so if outlets lie beyond the ports that a recorder asks one by one."""
    found = (re.search(r"<v4service_port>(\d+)", each.get_info().as_xml()) for each in outlets)
    highest = max((int(port[1]) for port in found if port), default=0)
    if highest >= _FIRST_RANDOM_PORT:
        here = "here, in place of --lsl-local," if _config else "here"
        return (
            "liblsl has run out of ports, so only multicast finds this stream's outlets: raise "
            f"PortRange in an lsl_api.cfg {here} and in the recorder's, to 8 for each stream"
        )
    if _config and highest >= _FIRST_PORT + _USUAL_PORTS:
        return (
            f"this stream's outlets lie beyond LSL's usual {_USUAL_PORTS} ports: a recorder needs "
            f"PortRange = {_LOOPBACK_PORTS} under [ports] in its lsl_api.cfg to find them"
        )
    return ""


@cache
def _warn_of_old_recorders() -> None:
    log.warning(
        "with --lsl-local, a recorder on liblsl 1.17.7 or older finds only one outlet, unless its "
        "lsl_api.cfg has KnownPeers = {127.0.0.1} under [lab]"
    )


def channel_texts(info: Any, field: str) -> list[str]:
    """Return each channel's `label`, `unit` or `type`. pylsl's getters print to stdout."""
    texts: list[str] = []
    channel = info.desc().child("channels").child("channel")
    while not channel.empty() and len(texts) < info.channel_count():
        texts.append(channel.child_value(field))
        channel = channel.next_sibling("channel")
    return texts
