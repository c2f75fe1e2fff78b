import json

import numpy as np
import pytest
import zmq

from streamhosd import Detector, wire
from streamhosd.client import control
from streamhosd.sockets import Sockets
from streamhosd_services.cli import main
from tests.live import BASE, assert_good, messages, serving

SENT = messages(BASE.signal, size=250)


@pytest.fixture
def service(tmp_path):
    """A service that has learned from the first 40 s of the streams `ecg` and `other`."""
    with serving(state=tmp_path) as running:
        running.listener = running.listen(["event", "signal", "status"])
        running.send(messages(BASE.signal[:10_000], stream="other") + SENT[:40])
        running.listener.status(samples=10_000)
        yield running


def finish(service):
    service.send(SENT[40:])
    service.end()
    return service.listener.end_of(len(BASE.signal))


def test_status_prints_a_row_for_each_stream(service, capsys):
    assert main(["control", "status", "--to", service.control]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert header.split()[:3] == ["stream", "state", "per_minute"]
    assert [row.split()[0] for row in rows] == ["other", "ecg"]


def test_a_frozen_stream_detects_and_does_not_learn(service, tmp_path):
    def saved_waveform():
        control("save", service.control, stream="ecg")
        (path,) = tmp_path.glob("ecg-*.npz")
        return Detector.load(path).model()[0].waveform

    control("freeze", service.control, stream="ecg")
    before = saved_waveform()
    assert finish(service)["frozen"]
    assert np.array_equal(saved_waveform(), before)
    assert_good(service.listener.events("time"), BASE.samples / BASE.rate)
    frozen = {s["stream"]: s["frozen"] for s in control("status", service.control)["streams"]}
    assert frozen == {"ecg": True, "other": False}
    assert not any(status["frozen"] for status in control("resume", service.control)["streams"])


def test_reset_learns_anew_and_keeps_the_count_of_samples(service):
    control("reset", service.control, stream="ecg")
    finish(service)
    times = np.array(service.listener.events("time"))
    assert not times[(times > 40) & (times < 42)].size
    assert_good(times, BASE.samples / BASE.rate, after=60)
    assert sum(len(body["input"]) for body in service.listener.bodies("signal")) == len(BASE.signal)


def test_set_takes_effect_at_once(service, capsys):
    words = ["control", "set", "threshold=1e6", "gate=false", "--to", service.control, "--json"]
    assert main(words) == 0
    settings = json.loads(capsys.readouterr().out)["streams"][0]["settings"]
    assert (settings["threshold"], settings["gate"]) == (1e6, False)
    finish(service)
    assert max(service.listener.events("time")) < 40


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["set", "window=2"], "window cannot change in mid-stream"),
        (["set", "treshold=2"], "did you mean 'threshold'?"),
        (["set"], "SETTING=VALUE"),
        (["reset", "ecg"], "--stream"),
        (["reset", "--stream", "eeg"], "no stream 'eeg'; the service has 'other', 'ecg'"),
    ],
)
def test_a_wrong_request_gets_its_cause(service, capsys, words, cause):
    assert main(["control", *words, "--to", service.control]) == 2
    assert cause in capsys.readouterr().err


def test_save_needs_a_folder():
    with serving() as service, pytest.raises(ValueError, match="--state"):
        control("save", service.control)


def test_malformed_requests_do_not_jam_the_socket(service):
    nested = {"v": 1, "verb": "set", "settings": {"gate": json.loads("[" * 400 + "]" * 400)}}
    odd = [{"v": 1, "verb": [1]}, {"v": 1, "verb": "reset", "stream": {}}, nested]
    with Sockets() as sockets:
        client = sockets.connect(zmq.DEALER, service.control, rcvtimeo=30_000)
        for request in [b"", b"status", *map(wire.pack, odd)]:
            client.send(request)
            assert not wire.unpack_reply(client.recv())["ok"]
    assert control("status", service.control)["service"]["streams"] == 2


def test_a_complex_stream_outlives_a_reset_before_a_gap():
    sent = messages(BASE.signal[:2500].astype("c8"))
    with serving() as service:
        listener = service.listen()
        service.send(sent[:50])
        listener.status(samples=1250)
        control("reset", service.control)
        service.end()
        service.send(sent[60:])
        assert listener.status(samples=2250)["lost_samples"] == 250
