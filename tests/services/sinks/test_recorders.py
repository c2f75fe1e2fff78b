"""The outlets, as mne-lsl sees them. conftest.py's LSLAPICFG confines its own liblsl too."""

import json
import os
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from streamhosd_services.lsl import load_pylsl
from tests.live import BASE, PULL, messages, serving, serving_apart, wait_until
from tests.lsl_streams import outlet, unique_name

SIGNAL = np.outer(BASE.signal[:7500], [1, -2, 3, 1])
RECORDER = """
import json, sys, time
from mne_lsl.lsl import resolve_streams
names, deadline = set(), time.monotonic() + 60
while len(names) < int(sys.argv[1]) and time.monotonic() < deadline:
    names |= {info.name for info in resolve_streams(2) if info.name.startswith(sys.argv[2])}
print(json.dumps(sorted(names)))
"""


@pytest.fixture
def connect():
    from mne_lsl.stream import StreamLSL

    streams = []

    def connected(name):
        streams.append(StreamLSL(100, name=name).connect(acquisition_delay=None, timeout=60))
        assert streams[-1].sinfo.session_id == f"streamhosd-{os.getpid()}"
        return streams[-1]

    yield connected
    for stream in streams:
        stream.disconnect()


def described(stream):
    return stream.get_channel_types(), [int(power) for _, power in stream.get_channel_units()]


@pytest.mark.slow
def test_mne_lsl_reads_events_as_numbers_and_components_with_types_and_units(connect):
    name = unique_name()
    texts = {
        "labels": ["a", "b", "VEOG", "d"],
        "units": ["microvolts", "µV", "mV", ""],
        "types": ["EEG", "ECG", "", ""],
    }
    source = outlet(name, channels=4, **texts)
    config = {"lsl_out": True, "defaults": {"channels": ["0-3"]}}
    with serving(inputs=[f"lsl:name={name}"], **config) as service:
        listener = service.listen()
        assert source.wait_for_consumers(60)
        stamps = load_pylsl().local_clock() + np.arange(len(SIGNAL)) / BASE.rate
        source.push_chunk(SIGNAL[:1], stamps[:1].tolist())
        components = connect(f"{name}-components")
        assert described(components) == (["eeg", "ecg", "eog", "ecg"], [-6, -6, -3, 0])
        numbers = connect(f"{name}-events-numeric")
        source.push_chunk(SIGNAL[1:], stamps[1:].tolist())
        listener.end_of(len(SIGNAL), name)
        events = listener.bodies("event", name)
        wait_until(lambda: numbers.acquire() or numbers.n_new_samples >= len(events))
        values, times = numbers.get_data(len(events))
        assert numbers.get_channel_types()[0] == "stim"
        channels = dict(zip(numbers.ch_names, values.tolist(), strict=True))
    assert len(events) > 20
    assert (set(channels["code"]), set(channels["detector"])) == ({1}, {0})
    for field in ("component", "label", "score", "amplitude"):
        assert channels[field] == [event[field] for event in events]
    assert times == pytest.approx([event["time"] for event in events], abs=0.01)


def test_a_stream_without_types_keeps_its_units_in_mne_lsl(connect):
    name = unique_name()
    with serving(inputs=[PULL], lsl_out=True) as service:
        service.send(messages(SIGNAL[:50, :2], stream=name, labels=["II", "x"], units=["mV", "uV"]))
        assert described(connect(f"{name}-components")) == (["ecg", "bio"], [-3, -6])


@pytest.mark.slow
def test_with_lsl_local_and_17_streams_the_log_gives_remedies_that_work(tmp_path):
    name = unique_name()
    config = Path(os.environ["LSLAPICFG"]).read_text().rpartition("SessionID")[0]
    (tmp_path / "recorder.cfg").write_text(config)
    with serving_apart(tmp_path, "--lsl-out", "--lsl-local") as service:
        listener = service.listen()
        for number in range(17):
            service.send(messages(SIGNAL[:25, 0], stream=f"{name}-{number}"))
        listener.status(f"{name}-16")
        for remedy in ("KnownPeers = {127.0.0.1}", "PortRange = 256"):
            assert remedy in service.log()
            assert remedy in config
        recorder = subprocess.run(
            [sys.executable, "-c", RECORDER, "51", name],
            env=os.environ | {"LSLAPICFG": str(tmp_path / "recorder.cfg")},
            stdout=subprocess.PIPE,
            check=True,
        )
    assert len(json.loads(recorder.stdout)) == 17 * 4


def test_outlets_beyond_all_ports_get_a_warning(tmp_path):
    config = Path(os.environ["LSLAPICFG"]).read_text().replace("PortRange = 256", "PortRange = 2")
    (tmp_path / "few.cfg").write_text(config)
    env = os.environ | {"LSLAPICFG": str(tmp_path / "few.cfg")}
    with serving_apart(tmp_path, "--lsl-out", env=env) as service:
        listener = service.listen()
        service.send(messages(SIGNAL[:25, 0]))
        assert "raise PortRange" in listener.status()["notice"]


@pytest.mark.slow
def test_stamps_are_even_where_the_monotonic_clock_is_coarse(monkeypatch):
    fine = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: fine() // 0.0156 * 0.0156)
    name, sent = unique_name(), []
    monkeypatch.setattr(
        load_pylsl().StreamOutlet, "push_chunk", lambda _, rows, stamps: sent.append(stamps)
    )
    all_frames = messages(SIGNAL[:1500, 0], size=5, stream=name)
    with serving(inputs=[PULL], lsl_out=True) as service:
        listener = service.listen()
        service.send(all_frames[:200])
        listener.end_of(1000, name)
        sent.clear()
        for frames in all_frames[200:]:  # Slower than the signal, so the offset stays.
            service.send([frames])
            time.sleep(0.023)
        listener.end_of(1500, name)
    steps = np.array([later[0] - earlier[-1] for earlier, later in pairwise(sent)])
    assert np.median(np.abs(steps - 1 / BASE.rate)) < 0.0005
