"""Real LSL outlets and inlets for tests; conftest.py keeps them on loopback."""

import uuid

from streamhosd_services.lsl import load_pylsl
from tests.live import wait_until


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def outlet(name, rate=250.0, channels=1, labels=(), channel_format="double64", source_id=None):
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, "ECG", channels, rate, channel_format, source_id or name)
    described = info.desc().append_child("channels")
    for label in labels:
        described.append_child("channel").append_child_value("label", label)
    return pylsl.StreamOutlet(info, max_buffered=4000)


def inlet(name):
    pylsl = load_pylsl()
    (info,) = wait_until(lambda: pylsl.resolve_byprop("name", name, timeout=2))
    opened = pylsl.StreamInlet(info, recover=False, as_numpy=True)
    opened.open_stream(timeout=30)
    return opened
