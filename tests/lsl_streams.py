"""Real LSL outlets and inlets for tests; conftest.py keeps them on loopback."""

import uuid
from itertools import zip_longest

import numpy as np

from streamhosd_services.lsl import load_pylsl
from tests.live import wait_until


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


def outlet(
    name,
    rate=250.0,
    channels=1,
    labels=(),
    channel_format="double64",
    source_id=None,
    units=(),
    types=(),
):
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, "ECG", channels, rate, channel_format, source_id or name)
    described = info.desc().append_child("channels")
    for texts in zip_longest(labels, units, types, fillvalue=""):
        channel = described.append_child("channel")
        for field, text in zip(("label", "unit", "type"), texts, strict=True):
            channel.append_child_value(field, text)
    return pylsl.StreamOutlet(info, max_buffered=4000)


def inlet(name):
    pylsl = load_pylsl()
    (info,) = wait_until(lambda: pylsl.resolve_byprop("name", name, timeout=2))
    opened = pylsl.StreamInlet(info, recover=False, as_numpy=True)
    opened.open_stream(timeout=30)
    return opened


def pull(source, count):
    parts = []

    def has_all():
        parts.append(source.pull_chunk(timeout=0.2, max_samples=count))
        return sum(len(stamps) for _, stamps in parts) >= count

    wait_until(has_all)
    return (np.concatenate(each) for each in zip(*parts, strict=True))
